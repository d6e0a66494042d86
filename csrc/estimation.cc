#include "estimation.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "small_mixture.h"
#include "symmetric.h"

namespace kvts {
namespace {

constexpr double kSmallestStep = 1. / 16;
constexpr double kMaxSpectralStep = 4;  // nats in any channel; the line is no guide further out
constexpr double kMinVarianceRatio = 0.1, kMaxVarianceRatio = 20;

// Solves A x = b in place of b, reading the lower triangle. False if A is not positive definite.
bool solve(const std::vector<double>& square, int n, double* b) {
  std::vector<double> a;
  a.reserve(n * (n + 1) / 2);
  for (int i = 0; i < n; ++i) a.insert(a.end(), &square[i * n], &square[i * n + i] + 1);
  solve_symmetric(a.data(), n, b);
  for (int i = 0; i < n; ++i)
    if (!(a[i * (i + 3) / 2] > 0)) return false;
  return true;
}

double from_centre(const EnvironmentPrior& prior, const Environment& environment, int i) {
  const float value = environment.values[i];
  return i < environment.num_means() ? static_cast<double>(value) - prior.centre[i] : std::log(value / prior.centre[i]);
}

double log_prior(const EnvironmentPrior& prior, const Environment& environment) {
  double sum = 0;
  for (int i = 0; i < static_cast<int>(environment.values.size()); ++i)
    sum -= 0.5 * prior.precision[i] * std::pow(from_centre(prior, environment, i), 2);
  return sum;
}

// Q with its gradient and Fisher information, summed over Gaussians lane by lane.
struct Derivatives {
  Derivatives(Auxiliary auxiliary, int blocks, const UpdateOptions& options) {
    const Linearisation& line = auxiliary.line;
    const int dim = line.dim, width = dim * line.streams;
    for (Vecs* sums : {&by_mean, &by_channel, &information}) sums->resize(dim);
    by_variance.resize(width), variance_information.resize(width);
    cross.resize(dim * dim), curvature.resize(dim * (dim + 1) / 2);
    Scratch part(std::max<size_t>(curvature.size(), width)), fisher(width);
    const auto add = [&](Vec* sums, size_t n) {
      for (size_t i = 0; i < n; ++i) sums[i] += part[i];
    };
    for (int b = 0; b < blocks; ++b) {
      value += auxiliary.evaluate(b);
      auxiliary.linearise();
      combine_rows(auxiliary.rows, dim, auxiliary.by_mean.data(), part.data());
      add(by_channel.data(), dim);
      auxiliary.curvature(0, part.data());
      add(curvature.data(), curvature.size());
      for (int i = 0; i < dim; ++i) {
        by_mean[i] += auxiliary.by_mean[i];
        information[i] += auxiliary.information[i];
        for (int j = 0; j < dim; ++j) cross[i * dim + j] += auxiliary.information[i] * auxiliary.rows[i * dim + j];
      }
      const int level = line.distortion.basis.level_index;
      const Vec share = 1.f - auxiliary.rows[level * dim + level];
      energy_gradient += auxiliary.by_mean[level] * share;
      energy_information += auxiliary.information[level] * share * share;
      energy_cross += auxiliary.information[level] * share * (1.f - share);
      if (!options.variances) continue;
      auxiliary.differentiate_variances(1, part.data(), fisher.data());
      add(by_variance.data(), width);
      for (int i = 0; i < width; ++i) variance_information[i] += fisher[i];
    }
  }

  double value = 0;
  Vecs by_mean, by_channel;            // with G held fixed, dQ/dn = by_mean - by_channel
  Vecs information, cross, curvature;  // P, P G and G' P G, for P = occupancy / variance
  Vecs by_variance, variance_information;
  Vec energy_gradient{}, energy_information{}, energy_cross{};  // the energy feature's own part in those
};

// One Gauss-Newton step for [noise, channel] together, whose Jacobian is [I - G, G].
void step_means(const Derivatives& sums, const Basis& basis, const EnvironmentPrior& prior,
                const Environment& environment, double* step) {
  const int dim = basis.dim, n = environment.num_means(), last = n - 1, level = basis.level_index;
  std::vector<double> h(n * n);
  for (int i = 0; i < dim; ++i) {
    for (int j = 0; j <= i; ++j) {
      const double gpg = lane_sum(sums.curvature[i * (i + 1) / 2 + j]);
      const double pg = lane_sum(sums.cross[i * dim + j]), gp = lane_sum(sums.cross[j * dim + i]);
      h[i * n + j] = (i == j ? lane_sum(sums.information[i]) : 0) - pg - gp + gpg;
      h[(dim + i) * n + dim + j] = gpg;
      h[(dim + i) * n + j] = gp - gpg;
      h[(dim + j) * n + i] = pg - gpg;
    }
    step[dim + i] = lane_sum(sums.by_channel[i]);
    step[i] = lane_sum(sums.by_mean[i]) - step[dim + i];
  }
  if (basis.has_energy()) {
    // The noise level acts as the noise's energy does, except on the energy feature itself.
    for (int j = 0; j < last; ++j) h[last * n + j] = h[std::max(level, j) * n + std::min(level, j)];
    h[last * n + level] -= lane_sum(sums.energy_information);
    h[last * n + dim + level] -= lane_sum(sums.energy_cross);
    h[last * n + last] = h[last * n + level];
    step[last] = step[level] - lane_sum(sums.energy_gradient);
  }
  for (int i = 0; i < n; ++i) {
    // The damping covers rounding, and directions that the data does not show.
    h[i * n + i] += prior.precision[i] + 1e-3 * lane_sum(sums.information[i == last ? level : i % dim]);
    step[i] -= prior.precision[i] * from_centre(prior, environment, i);
  }
  if (!solve(h, n, step)) std::fill_n(step, n, 0.0);
  double largest = std::max(kMaxSpectralStep, std::abs(step[last]));
  for (int at : {0, dim})
    for (int m = 0; m < basis.channels; ++m) {
      double change = 0;
      for (int j = 0; j < dim; ++j) change += basis.to_channels.at(m, j) * step[at + j];
      largest = std::max(largest, std::abs(change));
    }
  for (int i = 0; i < n; ++i) step[i] *= kMaxSpectralStep / largest;
}

// Fisher scoring for each noise variance, as the logarithm of its ratio. One step is exact for pure noise.
void step_variances(const Derivatives& sums, const EnvironmentPrior& prior, const Environment& environment,
                    const std::vector<float>& floor, double* step) {
  for (int d = 0; d < static_cast<int>(floor.size()); ++d) {
    const int i = environment.num_means() + d;
    const double variance = environment.values[i];
    const double gradient =
        variance * lane_sum(sums.by_variance[d]) - prior.precision[i] * from_centre(prior, environment, i);
    const double information = variance * variance * lane_sum(sums.variance_information[d]) + prior.precision[i];
    const double ratio = std::clamp(1 + gradient / (information + 1e-3), kMinVarianceRatio, kMaxVarianceRatio);
    step[i] = std::log(std::max(ratio, std::min(1.0, floor[d] / variance)));
  }
}

}  // namespace

std::pair<double, double> update_environment(const Distortion& distortion, const Gaussians& clean,
                                             const Moments& moments, const EnvironmentPrior& prior,
                                             const UpdateOptions& options, Environment& environment,
                                             Gaussians* noisy) {
  std::optional<Gaussians> some;
  const Gaussians& seen = moments.count() == clean.count ? clean : some.emplace(clean.select(moments.ids));
  const Derivatives sums(Auxiliary(distortion, environment, seen, moments), seen.blocks(), options);
  const double before = sums.value + log_prior(prior, environment);
  const int size = static_cast<int>(environment.values.size());
  std::vector<double> step(size);
  step_means(sums, distortion.basis, prior, environment, step.data());
  if (options.variances) step_variances(sums, prior, environment, options.variance_floor, step.data());

  Environment trial = environment;
  for (double scale = 1; scale >= kSmallestStep; scale /= 2) {
    for (int i = 0; i < size; ++i) {
      const double old = environment.values[i], change = scale * step[i];
      trial.values[i] = static_cast<float>(i < environment.num_means() ? old + change : old * std::exp(change));
    }
    const double after = Auxiliary(distortion, trial, seen, moments).total(noisy) + log_prior(prior, trial);
    if (after >= before) {
      environment = trial;
      return {before, after};
    }
  }
  if (noisy) *noisy = adapt(distortion, clean, environment);
  return {before, before};
}

std::vector<std::array<double, 3>> refine_environment(const Distortion& distortion, const Gaussians& clean,
                                                      const Observations& seen, const EnvironmentPrior& prior,
                                                      const UpdateOptions& options, int iterations,
                                                      Environment& environment) {
  std::vector<std::array<double, 3>> history;
  if (iterations && !seen.pdfs && is_small(clean)) {
    Gaussians noisy = adapt(distortion, clean, environment);
    for (int iteration = 0; iteration < iterations; ++iteration) {
      const auto [moments, fit] = small_mixture_moments(noisy, seen.frames, seen.beam, options.min_occupancy);
      const auto [before, after] = update_environment(distortion, clean, moments, prior, options, environment, &noisy);
      history.push_back({fit, before, after});
    }
    return history;
  }
  for (int iteration = 0; iteration < iterations; ++iteration) {
    const Statistics statistics = gather(adapt_for(distortion, clean, environment, seen), seen);
    const auto [before, after] =
        update_environment(distortion, clean, statistics.moments(options.min_occupancy), prior, options, environment);
    history.push_back({statistics.log_likelihood, before, after});
  }
  return history;
}

std::vector<double> compare_fits(const Distortion& distortion, const Gaussians& clean, const Environment& environment,
                                 Frames frames, Frames channels) {
  const int offsets[] = {0, clean.count}, count = frames.count;
  Buffer<float> scores(static_cast<size_t>(count) * (channels.count + 1));
  pdf_log_likelihoods(terms_of(adapt(distortion, clean, environment)), offsets, 1, frames, scores.data());
  Buffer<float> moved(static_cast<size_t>(count) * channels.count * frames.dim);
  float* row = moved.data();
  for (int c = 0; c < channels.count; ++c) {
    std::copy(frames.row(0), frames.row(count), row);
    for (int t = 0; t < count; ++t, row += frames.dim)
      for (int d = 0; d < channels.dim; ++d) row[d] -= channels.row(c)[d];
  }
  pdf_log_likelihoods(terms_of(clean), offsets, 1, {moved.data(), count * channels.count, frames.dim},
                      scores.data() + count);
  std::vector<double> fits;
  for (auto first = scores.begin(); first != scores.end(); first += count)
    fits.push_back(std::accumulate(first, first + count, 0.0) / count);
  return fits;
}

}  // namespace kvts
