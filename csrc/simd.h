// One vector type and its maths. The compiler's target decides the width, so that the same
// kernels build for AVX-512, AVX2 and any other processor.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "memory.h"

#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace kvts {

// KVTS_LANES forces a width, to run the 16-lane code on a processor without AVX-512.
#if defined(KVTS_LANES)
constexpr int kLanes = KVTS_LANES;
#elif defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

typedef float Vec __attribute__((vector_size(4 * kLanes)));
typedef int32_t IntVec __attribute__((vector_size(4 * kLanes)));

using Vecs = std::vector<Vec, Aligned<Vec>>;
using Scratch = Buffer<Vec>;

inline int blocks_for(int count) { return (count + kLanes - 1) / kLanes; }
template <class Allocator>
float* floats(std::vector<Vec, Allocator>& v) {
  return reinterpret_cast<float*>(v.data());
}
inline const float* floats(const Vecs& v) { return reinterpret_cast<const float*>(v.data()); }

inline Vec splat(float x) { return x - Vec{}; }

// At any alignment.
inline Vec load(const float* from) {
  Vec v;
  std::memcpy(&v, from, sizeof v);
  return v;
}
inline void store(float* to, Vec v) { std::memcpy(to, &v, sizeof v); }

// GCC turns the generic forms into a compare and a blend, at twice the cost.
#if defined(__AVX512F__) && !defined(KVTS_LANES)
inline Vec vmax(Vec a, Vec b) { return _mm512_mask_max_ps(a, 0xffff, a, b); }
inline Vec vmin(Vec a, Vec b) { return _mm512_mask_min_ps(a, 0xffff, a, b); }
#elif defined(__AVX2__) && !defined(KVTS_LANES)
inline Vec vmax(Vec a, Vec b) { return _mm256_max_ps(a, b); }
inline Vec vmin(Vec a, Vec b) { return _mm256_min_ps(a, b); }
#else
inline Vec vmax(Vec a, Vec b) { return a > b ? a : b; }
inline Vec vmin(Vec a, Vec b) { return a < b ? a : b; }
#endif

inline Vec vclamp(Vec x, float low, float high) { return vmin(vmax(x, splat(low)), splat(high)); }

// Of a normal number. A division of sixteen lanes takes several times as long as one step of Newton's method.
inline Vec reciprocal(Vec x) {
#if defined(__AVX512F__) && !defined(KVTS_LANES)
  const Vec guess = _mm512_maskz_rcp14_ps(0xffff, x);
  return guess + guess * (1.f - x * guess);
#else
  return 1.f / x;
#endif
}

inline Vec vsqrt(Vec x) {
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
}

inline double lane_sum(Vec v) {
  typedef double Wide __attribute__((vector_size(4 * kLanes)));
  typedef float Half __attribute__((vector_size(2 * kLanes)));
  Half halves[2];
  std::memcpy(halves, &v, sizeof v);
  const Wide pairs = __builtin_convertvector(halves[0], Wide) + __builtin_convertvector(halves[1], Wide);
  typedef double Two __attribute__((vector_size(16)));
  Two parts[kLanes / 4];
  std::memcpy(parts, &pairs, sizeof pairs);
  for (int k = 1; k < kLanes / 4; ++k) parts[0] += parts[k];
  return parts[0][0] + parts[0][1];
}

inline float largest_lane(Vec v) {
  typedef float Four __attribute__((vector_size(16)));
  Four parts[kLanes / 4];
  std::memcpy(parts, &v, sizeof v);
  for (int k = 1; k < kLanes / 4; ++k) parts[0] = parts[k] > parts[0] ? parts[k] : parts[0];
  return std::max(std::max(parts[0][0], parts[0][1]), std::max(parts[0][2], parts[0][3]));
}

// Bit i is set where a[i] >= b[i].
inline uint64_t at_least(Vec a, Vec b) {
#if !defined(KVTS_LANES) && defined(__AVX512F__)
  return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ);
#elif !defined(KVTS_LANES) && defined(__AVX2__)
  return static_cast<uint64_t>(_mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ)));
#elif !defined(KVTS_LANES) && defined(__SSE2__)
  return static_cast<uint64_t>(_mm_movemask_ps(_mm_cmpge_ps(a, b)));
#else
  uint64_t bits = 0;
  for (int lane = 0; lane < kLanes; ++lane) bits |= static_cast<uint64_t>(a[lane] >= b[lane]) << lane;
  return bits;
#endif
}

// e^x for x <= 80, to 3e-6 relative. Arguments under -60 count as -60, which keeps products of
// the result clear of the slow subnormal range.
inline Vec vexp(Vec x) {
#if defined(__AVX512F__) && !defined(KVTS_LANES)
  const Vec y = vmax(x, splat(-60.f)) * 1.44269504f, f = _mm512_maskz_reduce_ps(0xffff, y, _MM_FROUND_TO_NEG_INF);
  const Vec power = ((((f * 0.0018673189f + 0.0090163996f) * f + 0.055800653f) * f + 0.2401641f) * f + 0.69315137f) * f + 1.f;
  return _mm512_maskz_scalef_ps(0xffff, power, y);
#else
  constexpr float kRounder = 12582912.f;  // 1.5 * 2^23: adding it leaves round(x) in the low bits
  x = vmax(x, splat(-60.f));
  const Vec shifted = x * 1.44269504f + kRounder;
  const Vec r = x - (shifted - kRounder) * 0.693147181f;
  Vec p = r * (1.f / 720) + 1.f / 120;
  p = p * r + 1.f / 24;
  p = p * r + 1.f / 6;
  p = p * r + 0.5f;
  p = p * r + 1.f;
  p = p * r + 1.f;
  typedef uint32_t Bits __attribute__((vector_size(4 * kLanes)));
  return (Vec)((Bits)p + ((Bits)shifted << 23));
#endif
}

// log x for normal x > 0: x = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
inline Vec vlog(Vec x) {
  const IntVec exponent = ((IntVec)x - 0x3f3504f3) >> 23;
  const Vec m = (Vec)((IntVec)x - exponent * (1 << 23));
  const Vec z = (m - 1.f) * reciprocal(m + 1.f), z2 = z * z;
  const Vec series = ((z2 * (2.f / 7) + 2.f / 5) * z2 + 2.f / 3) * z2 + 2.f;
  return __builtin_convertvector(exponent, Vec) * 0.693147181f + z * series;
}

// The sum of log x[i], with one logarithm for every three terms.
inline Vec sum_of_logs(const Vec* x, int n) {
  Vec sum{};
  int i = 0;
  for (; i + 3 <= n; i += 3) sum += vlog(x[i] * x[i + 1] * x[i + 2]);
  for (; i < n; ++i) sum += vlog(x[i]);
  return sum;
}

}  // namespace kvts
