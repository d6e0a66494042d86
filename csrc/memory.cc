#include "memory.h"

#include <new>

namespace kvts {
namespace {

constexpr size_t kLine = 64;
constexpr int kSizes = 11, kKept = 16;  // the sizes are 64 bytes, 128 and so on

#if defined(__SANITIZE_ADDRESS__)
constexpr size_t kLargest = 0;  // slack and reuse would hide an overrun
#else
constexpr size_t kLargest = size_t{64} << (kSizes - 1);
#endif

// glibc cannot put an aligned block where one of the same size was freed, so its heap would grow with holes.
void* allocate(size_t bytes) {
  if (!kLargest) return ::operator new(bytes, std::align_val_t{kLine});
  if (bytes + kLine < bytes) throw std::bad_alloc();
  auto* start = static_cast<uint8_t*>(::operator new(bytes + kLine));
  const size_t gap = kLine - reinterpret_cast<uintptr_t>(start) % kLine;
  start[gap - 1] = static_cast<uint8_t>(gap);
  return start + gap;
}

void release(void* block) {
  if (!kLargest) return ::operator delete(block, std::align_val_t{kLine});
  auto* start = static_cast<uint8_t*>(block);
  ::operator delete(start - start[-1]);
}

struct Shelves {
  ~Shelves() {
    for (int size = 0; size < kSizes; ++size) {
      for (int i = 0; i < counts[size]; ++i) release(blocks[size][i]);
      counts[size] = 0;
    }
  }
  int counts[kSizes] = {};
  void* blocks[kSizes][kKept] = {};
};
thread_local Shelves shelves;

int size_for(size_t bytes) { return 58 - __builtin_clzll((bytes - 1) | 63); }

}  // namespace

void* take_block(size_t bytes) {
  if (bytes - 1 >= kLargest) return allocate(bytes);
  const int size = size_for(bytes);
  Shelves& own = shelves;
  return own.counts[size] ? own.blocks[size][--own.counts[size]] : allocate(size_t{64} << size);
}

void return_block(void* block, size_t bytes) {
  if (bytes - 1 >= kLargest) return release(block);
  const int size = size_for(bytes);
  Shelves& own = shelves;
  if (own.counts[size] == kKept) return release(block);
  own.blocks[size][own.counts[size]++] = block;
}

}  // namespace kvts
