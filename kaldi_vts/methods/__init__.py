"""The methods, on arrays and small typed objects. Nothing here opens a file."""
