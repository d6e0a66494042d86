#include "memory.h"

#include <new>

namespace kvts {
namespace {

constexpr std::align_val_t kLine{64};
constexpr int kSizes = 11, kKept = 16;  // the sizes are 64 bytes, 128 and so on

#if defined(__SANITIZE_ADDRESS__)
constexpr size_t kLargest = 0;  // slack and reuse would hide an overrun
#else
constexpr size_t kLargest = size_t{64} << (kSizes - 1);
#endif

struct Shelves {
  ~Shelves() {
    for (int size = 0; size < kSizes; ++size) {
      for (int i = 0; i < counts[size]; ++i) ::operator delete(blocks[size][i], kLine);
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
  if (bytes - 1 >= kLargest) return ::operator new(bytes, kLine);
  const int size = size_for(bytes);
  Shelves& own = shelves;
  return own.counts[size] ? own.blocks[size][--own.counts[size]] : ::operator new(size_t{64} << size, kLine);
}

void return_block(void* block, size_t bytes) {
  if (bytes - 1 >= kLargest) return ::operator delete(block, kLine);
  const int size = size_for(bytes);
  Shelves& own = shelves;
  if (own.counts[size] == kKept) return ::operator delete(block, kLine);
  own.blocks[size][own.counts[size]++] = block;
}

}  // namespace kvts
