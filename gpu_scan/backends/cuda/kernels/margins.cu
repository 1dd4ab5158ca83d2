// Curveball trades, as in nulls/margins.py, on rows of `words` words of bits.

struct States { u32* ones; int words; };
// Where every walk begins. The columns of stratum s are bounds[s] to bounds[s + 1] - 1.
struct Hub { const u32* ones; const u32* present; const int* bounds; int strata; };
// Slots `first_slot[p]` and the next one hold pair p, once the rows are shuffled.
struct Pairs { const int* row_of_slot; const int* first_slot; int count; int rounds; };

// The bits of this word that stand for columns left..right-1.
INLINE u32 between(int left, int right, int word) {
  const int from = left - 32 * word, to = right - 32 * word;
  return (from > 0 ? ~0u << from : ~0u) & (to < 32 ? ~(~0u << to) : ~0u);
}

// Deals again the ones of two rows, within a stratum, among the columns where the rows differ.
INLINE void trade(u32* ones, const u32* present, int upper, int lower, int left, int right,
                  u32 position, int stream, int b, const Streams& streams) {
  const auto differing = [=](int w) {
    return (ones[upper + w] ^ ones[lower + w]) & present[upper + w] & present[lower + w] &
           between(left, right, w);
  };
  int places = 0, ones_left = 0;
  for (int w = left / 32; 32 * w < right; ++w) {
    const u32 differs = differing(w);
    places += __popc(differs), ones_left += __popc(differs & ones[upper + w]);
  }
  Words four = {};
  for (int w = left / 32, t = 0; t < places; ++w) {
    const u32 differs = differing(w);
    u32 dealt = 0;
    for (u32 waiting = differs; waiting; waiting &= waiting - 1, ++t) {
      if (t % 4 == 0) four = four_words(position + t / 4, stream, b, streams);
      if (share_of(word_of(four, t), places - t) < ones_left)
        dealt |= waiting & ~(waiting - 1), --ones_left;
    }
    const u32 change = (ones[upper + w] ^ dealt) & differs;
    ones[upper + w] ^= change, ones[lower + w] ^= change;
  }
}

// A block takes one matrix through all its rounds, and a thread takes a pair of rows.
extern "C" __global__ void walk(States states, Hub hub, Pairs pairs, Lists lists, Streams streams) {
  const int rows = lists.slots, width = hub.bounds[hub.strata];
  for (int b = blockIdx.x; b < streams.count; b += gridDim.x) {
    u32* ones = states.ones + b * rows * states.words;
    for (int i = threadIdx.x; i < rows * states.words; i += blockDim.x) ones[i] = hub.ones[i];
    for (int round = 0; round < pairs.rounds; ++round) {
      for (int slot = threadIdx.x; slot < rows; slot += blockDim.x) lists.head[b * rows + slot] = -1;
      __syncthreads();  // the lists are empty
      for (int slot = threadIdx.x; slot < rows; slot += blockDim.x)
        link(slot, 2 * round + 1, b, lists, streams);
      __syncthreads();  // the lists are whole
      for (int pair = threadIdx.x; pair < pairs.count; pair += blockDim.x) {
        const auto start_of = [&](int slot) {
          return states.words * pairs.row_of_slot[source_of(slot, b, lists)];
        };
        const int slot = pairs.first_slot[pair], upper = start_of(slot), lower = start_of(slot + 1);
        for (int s = 0; s < hub.strata; ++s)
          trade(ones, hub.present, upper, lower, hub.bounds[s], hub.bounds[s + 1],
                pair * width + hub.bounds[s], 2 * round + 2, b, streams);
      }
      __syncthreads();  // every pair has traded
    }
  }
}

// A 1 is `step` more than a 0.
extern "C" __global__ void unpack(short* stack, Layout layout, States states,
                                  const int* place_of_column, const short* cells_at_0, int step) {
  for (int i = thread_index(); i < cell_count(layout); i += thread_count()) {
    const Cell cell = cell_at(i, layout);
    const int place = place_of_column[cell.column];
    const u32 word = states.ones[i / layout.columns * states.words + place / 32];
    const int one = word >> place % 32 & 1;
    stack[i] = (short)(cells_at_0[cell.row * layout.columns + cell.column] + one * step);
  }
}
