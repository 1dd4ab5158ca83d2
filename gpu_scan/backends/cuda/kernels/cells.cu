// What the draws share. They serve every shape, and a launch covers at most 2^30 cells.

// The matrices of a stack, and which of their lines are the samples.
struct Layout { int count; int rows; int columns; int samples_are_rows; };

struct Cell { int b, row, column, sample, variable; };

INLINE int cell_count(const Layout& layout) { return layout.count * layout.rows * layout.columns; }

INLINE Cell cell_at(int index, const Layout& layout) {
  const int line = index / layout.columns, column = index - line * layout.columns;
  const int b = line / layout.rows, row = line - b * layout.rows;
  return layout.samples_are_rows ? Cell{b, row, column, row, column}
                                 : Cell{b, row, column, column, row};
}

INLINE Words four_words(u32 position, int stream, int b, const Streams& streams) {
  return philox(position, stream, (u32)streams.numbers[b], PURPOSE_CELLS, streams.k0, streams.k1);
}

// Word `t` of a stream, given the four that it is among.
INLINE u32 word_of(const Words& four, int t) {
  return t & 2 ? (t & 1 ? four.w3 : four.w2) : (t & 1 ? four.w1 : four.w0);
}

INLINE u32 word_draw(int t, int stream, int b, const Streams& streams) {
  return word_of(four_words(t >> 2, stream, b, streams), t);
}

INLINE u64 cell_draw(int cell, int stream, int b, const Streams& streams) {
  const Words r = four_words(cell >> 1, stream, b, streams);
  return cell & 1 ? (u64)r.w2 << 32 | r.w3 : (u64)r.w0 << 32 | r.w1;
}

// The word's share of `choices`, rounded down.
INLINE int share_of(u32 word, int choices) { return (int)((u64)word * (u32)choices >> 32); }
