// The kernels that are compiled for one shape. geometry.py chooses the constants.

// A row of the plan's table. The four neighbours are in the order of DIRECTIONS.
struct Size { int k[2], neighbours[4], restarts, rounds, most_steps; };

// Pads each matrix and its transpose, a 32 x 32 tile at a time. Going through shared memory
// keeps the read and both writes coalesced.
extern "C" __global__ void lay_out(const short* stack, short* by_column, short* by_row, int count,
                                   int rows, int columns, int sign) {
  __shared__ int tile[WARP][WARP + 1];  // the spare column avoids bank conflicts
  const int lane = lane_index(), warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
  for (int t = blockIdx.x; t < count * ROW_WORDS * COLUMN_WORDS; t += gridDim.x) {
    const i64 b = t / COLUMN_WORDS / ROW_WORDS;
    const int top = t / COLUMN_WORDS % ROW_WORDS * WARP, left = t % COLUMN_WORDS * WARP;
    for (int r = warp; r < WARP; r += warps) {
      const int i = top + r, j = left + lane;
      const int value = i < rows && j < columns ? sign * stack[(b * rows + i) * columns + j] : 0;
      tile[r][lane] = value;
      if (i < rows) by_row[(b * rows + i) * COLUMN_WORDS * WARP + j] = (short)value;
    }
    __syncthreads();  // the tile is full
    for (int c = warp; c < WARP && left + c < columns; c += warps)
      by_column[(b * columns + left + c) * ROW_WORDS * WARP + top + lane] = (short)tile[lane][c];
    __syncthreads();  // the tile may be reused
  }
}

// A team takes one (matrix, size) at a time, and climbs from its starts in this `turn`:
//
//   TRIALS  one random start, of the `span` from `first_restart`. Only its sum is kept.
//   STARTS  the winner of the trials or, for a size with few random starts, all of them.
//   0, 1... each neighbour's block that is new since the size last looked.
//
// Only that team writes the size's block, and no neighbour is also a target, so teams never meet.
// `kept` has the records of each size's best block, if `keeps` is set. Unless IN_SHARED, `spill`
// has a workspace for every block of the grid.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS)
climb(const short* by_column, const short* by_row, int rows, int columns, i64* best_sums,
      u32* best_rows, u32* best_columns, int* improved_in, int* kept, int keeps, const int* plan,
      int size_count, int patience, int first_axis, const i64* numbers, u32 k0, u32 k1, int* spill,
      const int* winners, i64* trials, const int* targets, int target_count, int turn,
      int first_restart, int span, int first_task, int last_task) {
  extern __shared__ int4 workspaces[];
  int* work = IN_SHARED ? (int*)workspaces + threadIdx.x / TEAM * WORKSPACE
                        : spill + (i64)blockIdx.x * WORKSPACE;
  u32 *row_members = (u32*)work + Axis<0>::members, *column_members = (u32*)work + Axis<1>::members;

  for (int task = first_task + thread_index() / TEAM; task < last_task;
       task += thread_count() / TEAM) {
    const int b = task / span / target_count, size = targets[task / span % target_count];
    const int block = b * size_count + size;
    const Size& of_size = ((const Size*)plan)[size];
    int start = 0, stop = turn < 2 * of_size.rounds ? 4 : 0;
    if (turn == TRIALS) {
      start = first_restart + task % span, stop = start + (start < of_size.restarts);
    } else if (turn == STARTS) {
      stop = of_size.restarts;
      if (stop > FEW_RESTARTS) start = winners[block], stop = start + 1;
    }
    i64 best = turn < 0 ? NO_SUM : best_sums[block];
    bool rows_summed = false, columns_summed = false, improved = false;

    for (; start < stop; ++start) {
      const int donor = turn < 0 ? block : b * size_count + of_size.neighbours[start];
      int axis = turn < 0 ? 1 - first_axis : start / 2;
      if (turn >= 0) {
        if (of_size.neighbours[start] < 0 || (turn > 1 && improved_in[donor] != turn - 1)) continue;
        if (axis) copy_mask(row_members, best_rows + (i64)donor * ROW_WORDS, ROW_WORDS);
        else copy_mask(column_members, best_columns + (i64)donor * COLUMN_WORDS, COLUMN_WORDS);
      }
      // Step -1 draws a random start.
      i64 reached = NO_SUM;
      for (int step = turn < 0 ? -1 : 0; step < of_size.most_steps; ++step, axis = 1 - axis) {
        if (step == patience && turn >= 0 && reached <= best) break;
        const bool may_borrow = keeps && turn >= 0 && step < 2;
        const AtHand at_hand = {axis ? columns_summed : rows_summed,
                                may_borrow ? kept + (i64)block * RECORDS : nullptr,
                                kept + (may_borrow ? (i64)donor * RECORDS : 0)};
        i64 total;
        if (axis) {
          const short* lines = by_row + (i64)b * rows * COLUMN_WORDS * WARP;
          if (step < 0) draw_keys<1>(work, columns, start, (u32)numbers[b], size, k0, k1);
          else update_sums<1>(work, lines, columns, of_size.k[0], at_hand);
          total = top_k<COLUMN_WORDS>(work + Axis<1>::start, column_members, of_size.k[1], step > 0);
          columns_summed = step >= 0;
        } else {
          const short* lines = by_column + (i64)b * columns * ROW_WORDS * WARP;
          if (step < 0) draw_keys<0>(work, rows, start, (u32)numbers[b], size, k0, k1);
          else update_sums<0>(work, lines, rows, of_size.k[1], at_hand);
          total = top_k<ROW_WORDS>(work + Axis<0>::start, row_members, of_size.k[0], step > 0);
          rows_summed = step >= 0;
        }
        if (step < 0) continue;
        if (total <= reached) break;
        reached = total;
      }
      if (reached > best) {
        best = reached, improved = true;
        if (turn == TRIALS) break;
        copy_mask(best_rows + (i64)block * ROW_WORDS, row_members, ROW_WORDS);
        copy_mask(best_columns + (i64)block * COLUMN_WORDS, column_members, COLUMN_WORDS);
#pragma unroll 1
        for (int at = 4 * place_in_team(); keeps && at < RECORDS; at += 4 * TEAM)
          *(int4*)(kept + (i64)block * RECORDS + at) = *(int4*)(work + at);
      }
    }
    team_sync();  // everyone has read the old best sum
    if (place_in_team() == 0) {
      if (turn == TRIALS) trials[task] = best;
      else if (improved) best_sums[block] = best, improved_in[block] = turn;
    }
  }
}

// A thread for each (matrix, size) takes in one span of trials. The lowest restart wins a tie.
extern "C" __global__ void pick_winners(const i64* trials, i64* best_sums, int* winners, int count,
                                        int size_count, const int* targets, int target_count,
                                        int first_restart, int span) {
  for (int i = thread_index(); i < count * target_count; i += thread_count()) {
    const int block = i / target_count * size_count + targets[i % target_count];
    i64 leading = first_restart ? best_sums[block] : NO_SUM;
    for (int j = 0; j < span; ++j)
      if (trials[i * span + j] > leading)
        leading = trials[i * span + j], winners[block] = first_restart + j;
    best_sums[block] = leading;
  }
}
