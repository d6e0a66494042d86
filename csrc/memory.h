// Vectors for the kernels, which make and free hundreds of small ones for each utterance.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace kvts {

// On a cache line. Each thread keeps a few freed blocks of each small size for its next request.
void* take_block(size_t bytes);
void return_block(void* block, size_t bytes);

template <class T>
struct Aligned {
  using value_type = T;
  Aligned() = default;
  template <class U>
  Aligned(const Aligned<U>&) {}
  T* allocate(size_t count) { return static_cast<T*>(take_block(count * sizeof(T))); }
  void deallocate(T* start, size_t count) { return_block(start, count * sizeof(T)); }
  template <class U>
  void destroy(U*) {}  // GCC 12 would clear each vector before it is freed
  bool operator==(const Aligned&) const { return true; }
  bool operator!=(const Aligned&) const { return false; }
};

// A vector with this allocator leaves new elements unset, which saves a pass over those about to be written.
template <class T>
struct Unset : Aligned<T> {
  template <class U>
  void construct(U*) {}
  template <class U>
  void construct(U* place, const U& value) {
    *place = value;
  }
};
template <class T>
using Buffer = std::vector<T, Unset<T>>;

}  // namespace kvts
