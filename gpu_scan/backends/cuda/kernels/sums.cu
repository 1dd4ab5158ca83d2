// The first half of a step: sum each line over the other axis's members.

template <int A>
INLINE int lines_apart(const int* work, const int* records) {
  using X = Axis<A>;
  int apart = 0;
#pragma unroll 1
  for (int word = place_in_team(); word < X::other_words; word += TEAM)
    apart += __popc(work[X::other_members + word] ^ records[X::covered + word]);
  return across_team(apart, Sum());
}

// Makes the working record a copy of one that was kept or, given none, the record of no lines.
template <int A>
INLINE void reset_record(int* work, const int* kept, int length) {
  using X = Axis<A>;
  team_sync();  // nobody still reads the record
#pragma unroll 1
  for (int at = X::start + 4 * place_in_team(); at < X::end; at += 4 * TEAM) {
    const auto blank = [=](int i) { return i >= X::start + length && i < X::covered ? PADDING : 0; };
    *(int4*)(work + at) = kept ? __ldcg((const int4*)(kept + at))
                               : int4{blank(at), blank(at + 1), blank(at + 2), blank(at + 3)};
  }
}

// The cells that a thread loads at once: 8, or 4 on a short axis, so that more lanes have some.
template <int BYTES> struct Load;
template <> struct Load<4> { using type = int; };
template <> struct Load<8> { using type = int2; };
template <> struct Load<16> { using type = int4; };

// A warp reads a strip of 32 vectors from each line. Where there are more warps than strips, they
// share out the lines too.
template <int A>
struct Strips {
  static constexpr int cells = Axis<A>::words <= 4 ? 4 : 8, vectors = Axis<A>::words * WARP / cells;
  static constexpr int count = (vectors + WARP - 1) / WARP, shares = WARPS > count ? WARPS / count : 1;
  using Vector = typename Load<cells * sizeof(Stored)>::type;
};

// A sign stands in the lowest byte and in the highest, so that one dot product picks out a cell.
constexpr int ENTERS = 0x01000001, LEAVES = (int)0xff0000ffu;

INLINE void add_cells(int* sums, int packed, int sign) {
  constexpr int COUNT = 4 / sizeof(Stored);
#pragma unroll
  for (int j = 0; j < COUNT; ++j) {
#if __CUDA_ARCH__ >= 610
    if constexpr (IN_BYTES) sums[j] = __dp4a(packed, (int)((sign & 255u) << 8 * j), sums[j]);
    else sums[j] = j ? __dp2a_hi(packed, sign, sums[j]) : __dp2a_lo(packed, sign, sums[j]);
#else
    sums[j] += (sign >> 24) * (Stored)(packed >> 32 / COUNT * j);
#endif
  }
}
INLINE void add_cells(int* sums, int2 cells, int sign) {
  add_cells(sums, cells.x, sign);
  add_cells(sums + 4 / sizeof(Stored), cells.y, sign);
}
INLINE void add_cells(int* sums, int4 cells, int sign) {
  add_cells(sums, int2{cells.x, cells.y}, sign);
  add_cells(sums + 8 / sizeof(Stored), int2{cells.z, cells.w}, sign);
}

// `add_lines(change, vector, share)` adds one share of the changed lines, for one vector of cells.
template <int A, class AddLines>
INLINE void change_sums(int* work, AddLines add_lines) {
  using S = Strips<A>;
#pragma unroll 1
  for (int job = warp_in_team(); job < S::count * S::shares; job += WARPS) {
    const u32 vector = job % S::count * WARP + lane_index();
    if (vector >= S::vectors) continue;
    int change[S::cells] = {};
    add_lines(change, vector, S::shares > 1 ? job / S::count : 0);
    int* sums = work + Axis<A>::start + vector * S::cells;
#pragma unroll
    for (int j = 0; j < S::cells; j += 4) {
      if constexpr (S::shares > 1) {
        for (int i = j; i < j + 4; ++i) atomicAdd(sums + i, change[i]);
      } else {
        const int4 old = *(int4*)(sums + j);
        *(int4*)(sums + j) = {old.x + change[j], old.y + change[j + 1], old.z + change[j + 2],
                              old.w + change[j + 3]};
      }
    }
  }
}

// A warp has few strips, so it finds the lines that enter or leave as it goes.
template <int A>
INLINE void apply_changes_in_a_warp(int* work, const typename Strips<A>::Vector* lines) {
  using X = Axis<A>;
  using Vector = typename Strips<A>::Vector;
  constexpr u32 VECTORS = Strips<A>::vectors;
  change_sums<A>(work, [=](int* change, u32 vector, int) {
#pragma unroll 1
    for (int word = 0; word < X::other_words; ++word) {
      const u32 wanted = work[X::other_members + word], first = word * WARP * VECTORS + vector;
      for (u32 bits = wanted ^ work[X::covered + word]; bits; bits &= bits - 1) {
        // Two lines at a time, so that two loads are in flight.
        const int a = __ffs(bits) - 1;
        bits &= bits - 1;
        const int b = bits ? __ffs(bits) - 1 : a;
        const Vector line_a = __ldg(lines + (first + a * VECTORS));
        const Vector line_b = bits ? __ldg(lines + (first + b * VECTORS)) : Vector{};
        add_cells(change, line_a, wanted >> a & 1 ? ENTERS : LEAVES);
        add_cells(change, line_b, wanted >> b & 1 ? ENTERS : LEAVES);
      }
    }
  });
}

// A block lists those lines once for all its strips: each one's first vector, and its sign. If
// there may be more than the list holds, it takes a few words of the mask at a time.
template <int A>
INLINE void apply_changes_in_a_block(int* work, const typename Strips<A>::Vector* lines, int most) {
  using X = Axis<A>;
  using S = Strips<A>;
  constexpr int ROOM = LIST_INTS / 2;
#if __CUDA_ARCH__ == 900
  constexpr int LOADS_IN_FLIGHT = 2;  // four would spill registers there
#else
  constexpr int LOADS_IN_FLIGHT = 4;
#endif
  int2* list = (int2*)team_list();
  const int words_at_once = most <= ROOM ? X::other_words : ROOM / WARP;
#pragma unroll 1
  for (int first = 0; first < X::other_words; first += words_at_once) {
    empty_list();
    const int last = min(first + words_at_once, X::other_words);
#pragma unroll 1
    for (int word = first + place_in_team(); word < last; word += TEAM) {
      const u32 wanted = work[X::other_members + word];
      u32 bits = wanted ^ work[X::covered + word];
#pragma unroll 1
      for (int at = bits ? atomicAdd(&list_length(), __popc(bits)) : 0; bits; bits &= bits - 1) {
        const int bit = __ffs(bits) - 1;
        list[at++] = {(word * WARP + bit) * S::vectors, wanted >> bit & 1 ? ENTERS : LEAVES};
      }
    }
    team_sync();  // the lines are listed
    if (const int count = list_length())
      change_sums<A>(work, [=](int* change, u32 vector, int share) {
        const auto load = [=](int i) { return __ldg(lines + ((u32)list[i].x + vector)); };
        int i = share;
        // All the loads of a round are issued before any is used, so that they overlap.
#pragma unroll 1
        for (; i + (LOADS_IN_FLIGHT - 1) * S::shares < count; i += LOADS_IN_FLIGHT * S::shares) {
          typename S::Vector cells[LOADS_IN_FLIGHT];
#pragma unroll
          for (int j = 0; j < LOADS_IN_FLIGHT; ++j) cells[j] = load(i + j * S::shares);
#pragma unroll
          for (int j = 0; j < LOADS_IN_FLIGHT; ++j)
            add_cells(change, cells[j], list[i + j * S::shares].y);
        }
#pragma unroll 1
        for (; i < count; i += S::shares) add_cells(change, load(i), list[i].y);
      });
  }
}

// The sums that a step may begin from. A null pointer is none.
struct AtHand {
  bool working;
  const int *own, *donor;
};

// Sums the other axis's `other_k` members, beginning from whichever record is nearest.
template <int A>
INLINE void update_sums(int* work, const Stored* lines, int length, int other_k, AtHand at_hand) {
  using X = Axis<A>;
  constexpr int RECORD_COST = 2;  // reading a kept record, in lines
  const int* kept = nullptr;
  int nearest = other_k;
  bool resets = true;
  if (at_hand.working) {
    const int apart = lines_apart<A>(work, work);
    if (apart <= nearest) nearest = apart, resets = false;
  }
#pragma unroll 1
  for (int i = 0; at_hand.own && i < 2 && nearest > RECORD_COST; ++i) {
    const int* offered = i ? at_hand.own : at_hand.donor;
    const int apart = lines_apart<A>(work, offered) + RECORD_COST;
    if (apart < nearest) nearest = apart, kept = offered, resets = true;
  }
  if (resets) reset_record<A>(work, kept, length);
  team_sync();  // the record is whole, and nobody still reads its sums
  const auto* vectors = (const typename Strips<A>::Vector*)lines;
  if constexpr (WARPS == 1) apply_changes_in_a_warp<A>(work, vectors);
  else apply_changes_in_a_block<A>(work, vectors, nearest);
  copy_mask((u32*)work + X::covered, (u32*)work + X::other_members, X::other_words);
}

// Puts random keys in place of the sums, so that the k largest are a random k-subset.
template <int A>
INLINE void draw_keys(int* work, int length, int restart, int b, int size, const Streams& streams) {
  using X = Axis<A>;
  const u32 number = (u32)streams.numbers[b];
  team_sync();  // nobody still reads the sums
#pragma unroll 1
  for (int i = 4 * place_in_team(); i < WARP * X::words; i += 4 * TEAM) {
    const Words r = philox<1>(i / 4, restart, number, PURPOSE_STARTS + size, streams.k0, streams.k1);
    const auto key = [=](int j, u32 w) { return j < length ? (int)(w >> START_KEY_SHIFT) : PADDING; };
    *(int4*)(work + X::start + i) = {key(i, r.w0), key(i + 1, r.w1), key(i + 2, r.w2),
                                     key(i + 3, r.w3)};
  }
  team_sync();  // the keys are written
}
