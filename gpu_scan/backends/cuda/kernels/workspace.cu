// What a team works on, for a shape of ROW_WORDS by COLUMN_WORDS words of 32 lines.

#if IN_BYTES
typedef signed char Stored;
#else
typedef short Stored;
#endif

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

// A block's short list, in shared memory: of lines to add, or of sums to rank. Any thread may add
// to it between `empty_list` and a barrier. A longer one would cost a T4 one of its four blocks at
// 3,000 rows.
constexpr int LIST_INTS = 512;

INLINE int* team_list() {
  __shared__ int4 list[LIST_INTS / 4 + 1];
  return (int*)list;
}

INLINE int& list_length() { return team_list()[LIST_INTS]; }

INLINE void empty_list() {
  team_sync();  // nobody still reads the list
  if (place_in_team() == 0) list_length() = 0;
  team_sync();  // the list is empty
}
