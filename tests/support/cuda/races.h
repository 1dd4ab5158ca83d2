// Finds data races, whether or not this run's order of threads made one matter.
//
// Two threads' accesses are ordered only by a barrier that both have passed: __syncwarp within a
// warp, or __syncthreads within a block. Shuffles, ballots and reductions order nothing, and nor
// does anything order two blocks.

#include <algorithm>
#include <cstdlib>

namespace races {

enum Scope : unsigned char { NOBODY, THREAD, WARP, BLOCK, GRID };
enum Kind { READ, WRITE, ATOMIC, CACHED };

enum Verdict { SOUND, RACING, STALE };

// An access or, if its scope is wider than THREAD, several unordered ones within that scope.
struct Access {
  unsigned block, warp_barriers, block_barriers;
  unsigned short thread;
  Scope scope;
};

inline Scope spanning(const Access& a, const Access& b) {
  if (a.block != b.block) return GRID;
  const Scope apart = a.thread == b.thread ? THREAD : a.thread / 32 == b.thread / 32 ? WARP : BLOCK;
  return std::max(apart, a.scope);
}

inline bool precedes(const Access& earlier, const Access& now) {
  if (earlier.scope == NOBODY) return true;
  const Scope scope = spanning(earlier, now);
  return scope == THREAD || (scope == WARP && earlier.warp_barriers < now.warp_barriers) ||
         (scope == BLOCK && earlier.block_barriers < now.block_barriers);
}

struct History {
  Access last[3];
  bool cached;

  // No barrier mends this: the read-only cache is not told of writes until the next launch.
  bool may_be_stale() const { return cached && (last[WRITE].scope || last[ATOMIC].scope); }

  bool admits(Kind kind, Access now) {
    if (kind == CACHED) return cached = true;
    for (Kind other : {READ, WRITE, ATOMIC})
      if ((other != kind || kind == WRITE) && !precedes(last[other], now)) return false;
    if (!precedes(last[kind], now)) now.scope = spanning(last[kind], now);
    last[kind] = now;
    return true;
  }
};

// An array, with a history for each of its elements once one is touched.
struct Region {
  char* start;
  size_t bytes, element;
  History* histories;

  Verdict judge(size_t offset, size_t length, Kind kind, const Access& now) {
    if (!histories) histories = (History*)calloc(bytes / element, sizeof(History));
    for (size_t i = offset / element; i * element < offset + length; ++i)
      if (!histories[i].admits(kind, now)) return RACING;
      else if (histories[i].may_be_stale()) return STALE;
    return SOUND;
  }

  void forget() { free(histories), histories = nullptr; }
};

}  // namespace races
