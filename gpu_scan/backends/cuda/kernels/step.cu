// One step of a climb, by one team, for a shape of ROW_WORDS by COLUMN_WORDS words of 32 lines.

constexpr int PADDING = -2147483647 - 1;  // the sum past an axis's end; no threshold is this low
constexpr i64 NO_SUM = -9223372036854775807LL - 1;

// An axis's record has its line sums, then the mask of the other axis's lines that they cover.
// A team's workspace has both records, then both masks of members. Lengths are in ints, and each
// part is a whole number of 16-byte vectors.
constexpr int ROW_MASK = (ROW_WORDS + 3) / 4 * 4, COLUMN_MASK = (COLUMN_WORDS + 3) / 4 * 4;
constexpr int ROW_RECORD = WARP * ROW_WORDS + COLUMN_MASK;
constexpr int RECORDS = ROW_RECORD + WARP * COLUMN_WORDS + ROW_MASK;
constexpr int WORKSPACE = RECORDS + ROW_MASK + COLUMN_MASK;

template <int A>
struct Axis {
  static constexpr int words = A ? COLUMN_WORDS : ROW_WORDS;
  static constexpr int other_words = A ? ROW_WORDS : COLUMN_WORDS;
  static constexpr int start = A ? ROW_RECORD : 0, end = A ? RECORDS : ROW_RECORD;
  static constexpr int covered = start + WARP * words;
  static constexpr int members = RECORDS + (A ? ROW_MASK : 0);
  static constexpr int other_members = RECORDS + (A ? 0 : ROW_MASK);
};

// ---- Line sums ----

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

INLINE void add_pair(int* sums, int pair, int sign) {
  sums[0] += sign * (short)pair;
  sums[1] += sign * (pair >> 16);
}
INLINE void add_cells(int* sums, int2 cells, int sign) {
  add_pair(sums, cells.x, sign);
  add_pair(sums + 2, cells.y, sign);
}
INLINE void add_cells(int* sums, int4 cells, int sign) {
  add_cells(sums, int2{cells.x, cells.y}, sign);
  add_cells(sums + 4, int2{cells.z, cells.w}, sign);
}

// Adds the lines that enter, and takes away those that leave. A warp reads a strip of 32 vectors
// from each. Where there are more warps than strips, they share out the lines too.
template <int A, class Vector>
INLINE void apply_changes(int* work, const Vector* lines) {
  using X = Axis<A>;
  constexpr int CELLS = sizeof(Vector) / sizeof(short), VECTORS = X::words * WARP / CELLS;
  constexpr int STRIPS = (VECTORS + WARP - 1) / WARP, SHARES = WARPS > STRIPS ? WARPS / STRIPS : 1;
#pragma unroll 1
  for (int job = warp_in_team(); job < STRIPS * SHARES; job += WARPS) {
    const u32 vector = job % STRIPS * WARP + lane_index();
    if (vector >= VECTORS) continue;
    int change[CELLS] = {};
#pragma unroll 1
    for (int word = job / STRIPS; word < X::other_words; word += SHARES) {
      const u32 wanted = work[X::other_members + word], first = word * WARP * (u32)VECTORS + vector;
      for (u32 bits = wanted ^ work[X::covered + word]; bits; bits &= bits - 1) {
        // Two lines at a time, so that two loads are in flight.
        const int a = __ffs(bits) - 1;
        bits &= bits - 1;
        const int b = bits ? __ffs(bits) - 1 : a;
        const Vector line_a = __ldg(lines + (first + a * (u32)VECTORS));
        const Vector line_b = bits ? __ldg(lines + (first + b * (u32)VECTORS)) : Vector{};
        add_cells(change, line_a, wanted >> a & 1 ? 1 : -1);
        add_cells(change, line_b, wanted >> b & 1 ? 1 : -1);
      }
    }
    int* sums = work + X::start + vector * CELLS;
#pragma unroll
    for (int j = 0; j < CELLS; j += 4) {
      if constexpr (SHARES > 1) {
        for (int i = j; i < j + 4; ++i) atomicAdd(sums + i, change[i]);
      } else {
        const int4 old = *(int4*)(sums + j);
        *(int4*)(sums + j) = {old.x + change[j], old.y + change[j + 1], old.z + change[j + 2],
                              old.w + change[j + 3]};
      }
    }
  }
}

// The sums that a step may begin from. A null pointer is none.
struct AtHand {
  bool working;
  const int *own, *donor;
};

// Sums the other axis's `other_k` members, beginning from whichever record is nearest.
template <int A>
INLINE void update_sums(int* work, const short* lines, int length, int other_k, AtHand at_hand) {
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
  if constexpr (X::words <= 4) apply_changes<A>(work, (const int2*)lines);
  else apply_changes<A>(work, (const int4*)lines);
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

// ---- Top-k ----

template <int WORDS>
INLINE int count_at_least(const int* sums, int threshold) {
  int count = 0;
  // Unrolled, this makes `climb` spill on sm_86 and sm_89.
#pragma unroll 1
  for (int i = 4 * place_in_team(); i < WARP * WORDS; i += 4 * TEAM) {
    const int4 four = *(const int4*)(sums + i);
    count += (four.x >= threshold) + (four.y >= threshold);
    count += (four.z >= threshold) + (four.w >= threshold);
  }
  return across_team(count, Sum());
}

// Moves the members to the k largest sums, the lowest index winning ties, and returns their
// total. If the members are already k lines (`seeded`), they narrow the search; and if no
// outsider then beats one of them, nothing moves and the result is NO_SUM.
template <int WORDS>
INLINE i64 top_k(const int* sums, u32* members, int k, bool seeded) {
  constexpr int WORDS_EACH = (WORDS + WARPS - 1) / WARPS;
  const int lane = lane_index(), first = warp_in_team() * WORDS_EACH;
  const int last = first + WORDS_EACH < WORDS ? first + WORDS_EACH : WORDS;
  int not_low = PADDING, high = PADDING;
#pragma unroll 2
  for (int word = first; word < last; ++word) {
    const int sum = sums[word * WARP + lane];
    const bool member = seeded && members[word] >> lane & 1;
    if ((seeded ? member : sum != PADDING) && ~sum > not_low) not_low = ~sum;
    if (!member && sum > high) high = sum;
  }
  int low = ~across_team(not_low, Max());
  high = across_team(high, Max());
  if (seeded && low >= high) return NO_SUM;

  // At least k sums reach `low`, and fewer than k reach `high`, until exactly k reach both.
  for (++high; (u32)high - (u32)low > 1;) {
    const int middle = low + (int)(((u32)high - (u32)low) / 2);
    const int count = count_at_least<WORDS>(sums, middle);
    if (count >= k) low = middle;
    if (count <= k) high = middle;
  }
  int places = low < high ? k - count_at_least<WORDS>(sums, high) : 0;
  if constexpr (WARPS > 1) {
    if (places) {
      int ties = 0;
#pragma unroll 1
      for (int word = first; word < last; ++word) ties += sums[word * WARP + lane] == low;
      places -= sum_over_earlier_warps(ties);
    }
  }
  i64 total = 0;
  team_sync();  // nobody still reads the members
#pragma unroll 1
  for (int word = first; word < last; ++word) {
    const int sum = sums[word * WARP + lane];
    bool picked = sum >= high;
    if (places > 0) {
      const u32 tied = __ballot_sync(ALL_LANES, sum == low);
      const int tied_before = __popc(tied & ((1u << lane) - 1));
      picked |= sum == low && tied_before < places;
      places -= __popc(tied);
    }
    if (picked) total += sum;
    const u32 bits = __ballot_sync(ALL_LANES, picked);
    if (lane == 0) members[word] = bits;
  }
  team_sync();  // the members are written
  return across_team(total, Sum());
}
