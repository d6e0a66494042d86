// A vector for the search's large and busy tables.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "../memory.h"

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace kvts {

// It asks for large pages, since the search reads all over a graph.
template <class T>
struct Paged : Unset<T> {
  T* allocate(size_t count) {
    T* items = std::allocator<T>().allocate(count);
#if defined(MADV_HUGEPAGE)
    constexpr uintptr_t kPage = 2 << 20;
    const uintptr_t first = (reinterpret_cast<uintptr_t>(items) + kPage - 1) / kPage * kPage;
    const uintptr_t end = reinterpret_cast<uintptr_t>(items + count) / kPage * kPage;
    if (first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
    return items;
  }
  void deallocate(T* items, size_t count) { std::allocator<T>().deallocate(items, count); }
};

template <class T>
using Array = std::vector<T, Paged<T>>;

}  // namespace kvts
