"""Speakers and environments: CMLLR, linear regression, and decoding in several passes."""
