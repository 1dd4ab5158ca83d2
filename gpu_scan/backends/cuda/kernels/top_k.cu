// The second half of a step: choose the k lines with the largest sums.

// At least k sums reach `low`, and fewer than k reach `high`; or else the two are equal, and
// exactly k reach them. All of it is uniform across the team.
struct Bracket {
  int low, high;
  int reach_low, reach_high;  // the counts. The second is -1 until it has been taken

  INLINE bool is_wide() const { return (u32)high - (u32)low > 1; }

  template <class Count>
  INLINE void halve(int k, Count count_at_least) {
    const int middle = low + (int)(((u32)high - (u32)low) / 2), count = count_at_least(middle);
    if (count >= k) low = middle, reach_low = count;
    if (count <= k) high = middle, reach_high = count;
  }

  // How many of the sums that equal `low` are among the k.
  template <class Count>
  INLINE int places_for_ties(int k, Count count_at_least) const {
    return k - (reach_high < 0 ? count_at_least(high) : reach_high);
  }
};

// Seeded, it runs from the weakest member to the best outsider, and otherwise over all the sums.
template <int WORDS, int UNROLL, class SumOf>
INLINE Bracket first_bracket(SumOf sum_of, const u32* members, int first, int last, bool seeded) {
  int low = ~PADDING, high = PADDING;
  const u32 own_bit = 1u << lane_index();
  if (seeded) {
#pragma unroll UNROLL
    for (int word = first; word < last; ++word)
      if (members[word] & own_bit) low = min(low, sum_of(word)); else high = max(high, sum_of(word));
  } else {
#pragma unroll UNROLL
    for (int word = first; word < last; ++word) {
      const int sum = sum_of(word);
      if (word + 1 < WORDS || sum != PADDING) low = min(low, sum);
      high = max(high, sum);
    }
  }
  return {~across_team(~low, Max()), across_team(high, Max()) + 1, WORDS * WARP, -1};
}

// Whether this lane's sum is picked. The lowest indices take the `places` that are left for ties.
INLINE bool is_picked(int sum, const Bracket& bracket, int& places) {
  const u32 tied = __ballot_sync(ALL_LANES, sum == bracket.low);
  const int tied_before = __popc(tied & ((1u << lane_index()) - 1));
  const bool picked = sum >= bracket.high || (sum == bracket.low && tied_before < places);
  places -= __popc(tied);
  return picked;
}

// Makes members of the sums that are in, and returns their total. Each lane writes one word.
template <int WORDS, class IsIn>
INLINE i64 take_members(const int (&own)[WORDS], u32* members, IsIn is_in) {
  i64 total = 0;
  u32 own_word = 0;
#pragma unroll
  for (int word = 0; word < WORDS; ++word) {
    const bool picked = is_in(own[word]);
    const u32 bits = __ballot_sync(ALL_LANES, picked);
    if (picked) total += own[word];
    if (lane_index() == word) own_word = bits;
  }
  team_sync();  // nobody still reads the old members
  if (lane_index() < WORDS) members[lane_index()] = own_word;
  team_sync();  // each lane has written its word
  return across_lanes(total, Sum());
}

// For a warp and a short axis: each lane keeps one sum of each word in a register.
template <int WORDS>
INLINE i64 top_k_in_registers(const int* sums, u32* members, int k, bool seeded) {
  int own[WORDS];
#pragma unroll
  for (int word = 0; word < WORDS; ++word) own[word] = sums[word * WARP + lane_index()];
  Bracket bracket =
      first_bracket<WORDS, WORDS>([&](int word) { return own[word]; }, members, 0, WORDS, seeded);
  if (seeded && bracket.low >= bracket.high - 1) return NO_SUM;
  const auto count_at_least = [&](int threshold) {
    int count = 0;
#pragma unroll
    for (int word = 0; word < WORDS; ++word) count += own[word] >= threshold;
    return across_lanes(count, Sum());
  };
  while (bracket.is_wide()) bracket.halve(k, count_at_least);

  if (bracket.low == bracket.high)
    return take_members(own, members, [&](int sum) { return sum >= bracket.high; });
  int places = k - count_at_least(bracket.high);
  return take_members(own, members, [&](int sum) { return is_picked(sum, bracket, places); });
}

template <int WORDS, class Visit>
INLINE void for_each_sum(const int* sums, Visit visit) {
  // Unrolled, this makes `climb` spill on sm_86 and sm_89.
#pragma unroll 1
  for (int i = 4 * place_in_team(); i < WARP * WORDS; i += 4 * TEAM) {
    const int4 four = *(const int4*)(sums + i);
    visit(four.x), visit(four.y), visit(four.z), visit(four.w);
  }
}

// Lists the sums inside the bracket, and closes it among them alone. Each warp does the same work,
// which is quicker than to share it and meet at barriers.
template <int WORDS>
INLINE void close_among_few(const int* sums, int k, Bracket& bracket) {
  int* list = team_list();
  int above = 0;
  empty_list();
  for_each_sum<WORDS>(sums, [&](int sum) {
    if (sum >= bracket.high) ++above;
    else if (sum >= bracket.low) list[atomicAdd(&list_length(), 1)] = sum;
  });
  team_sync();  // the sums are listed
  above = bracket.reach_high = across_team(above, Sum());
  const int length = list_length();
  while (bracket.is_wide())
    bracket.halve(k, [=](int threshold) {
      int count = 0;
#pragma unroll 4
      for (int i = lane_index(); i < length; i += WARP) count += list[i] >= threshold;
      return above + across_lanes(count, Sum());
    });
}

// For any team. Each warp has a run of words, in order.
template <int WORDS>
INLINE i64 top_k_in_memory(const int* sums, u32* members, int k, bool seeded) {
  constexpr int WORDS_EACH = (WORDS + WARPS - 1) / WARPS;
  constexpr bool LISTS = WARPS > 1 && WORDS * WARP > 2 * LIST_INTS;
  const int lane = lane_index(), first = warp_in_team() * WORDS_EACH;
  const int last = min(first + WORDS_EACH, WORDS);
  const auto sum_of = [=](int word) { return sums[word * WARP + lane]; };
  Bracket bracket = first_bracket<WORDS, 2>(sum_of, members, first, last, seeded);
  if (seeded && bracket.low >= bracket.high - 1) return NO_SUM;
  const auto count_at_least = [=](int threshold) {
    int count = 0;
    for_each_sum<WORDS>(sums, [&](int sum) { count += sum >= threshold; });
    return across_team(count, Sum());
  };
  while (bracket.is_wide()) {
    if (LISTS && bracket.reach_low - max(bracket.reach_high, 0) <= LIST_INTS)
      close_among_few<WORDS>(sums, k, bracket);
    else
      bracket.halve(k, count_at_least);
  }

  int places = bracket.places_for_ties(k, count_at_least);
  if constexpr (WARPS > 1) {
    if (places) {
      int ties = 0;
#pragma unroll 1
      for (int word = first; word < last; ++word) ties += sum_of(word) == bracket.low;
      places -= sum_over_earlier_warps(ties);
    }
  }
  i64 total = 0;
  team_sync();  // nobody still reads the members
#pragma unroll 1
  for (int word = first; word < last; ++word) {
    const int sum = sum_of(word);
    const bool picked = places > 0 ? is_picked(sum, bracket, places) : sum >= bracket.high;
    if (picked) total += sum;
    const u32 bits = __ballot_sync(ALL_LANES, picked);
    if (lane == 0) members[word] = bits;
  }
  team_sync();  // the members are written
  return across_team(total, Sum());
}

// Moves the members to the k largest sums, the lowest index winning ties, and returns their
// total. If the members are already k lines (`seeded`), they narrow the search; and if no
// outsider then beats one of them, nothing moves and the result is NO_SUM.
template <int WORDS>
INLINE i64 top_k(const int* sums, u32* members, int k, bool seeded) {
  if constexpr (WARPS == 1 && WORDS <= 8) return top_k_in_registers<WORDS>(sums, members, k, seeded);
  else return top_k_in_memory<WORDS>(sums, members, k, seeded);
}
