// The kernels that are compiled for one shape. geometry.py chooses the constants.

// A row of the plan's table. The four neighbours are in the order of DIRECTIONS.
struct Size { int k[2], neighbours[4], restarts, rounds, most_steps; };

// Read a struct where the launch put it. A copy would cost registers that `climb` cannot spare.
#if __CUDA_ARCH__ >= 700
#define IN_PLACE const __grid_constant__
#else
#define IN_PLACE const
#endif

// The kernels' arguments. backend.py packs each in this order.
struct Plan { const int* sizes; int size_count; int patience; int first_axis; int group; };
// The matrices of a batch, padded, in both orders.
struct Batch { Stored* by_column; Stored* by_row; int rows; int columns; };
// The best block of each matrix and size. `kept` has its records, if `keeps` is set.
struct Blocks { i64* sums; u32* rows; u32* columns; int* improved_in; int* kept; int keeps; };
// The `span` random starts from `first_restart`, and the best start so far.
struct Trials { i64* sums; int* winners; int first_restart; int span; };
// The sizes that climb in this turn, and this launch's share of their tasks. The costliest sizes
// come first. `finished` counts the launch's tasks, and is 0 before and after it.
struct Tasks { const int* targets; int target_count; int turn; int first; int last; int* finished; };

// Pads each matrix and its transpose, a 32 x 32 tile at a time. Going through shared memory
// keeps the read and both writes coalesced.
extern "C" __global__ void lay_out(const short* stack, Batch batch, int count, int sign) {
  const int rows = batch.rows, columns = batch.columns;
  __shared__ int tile[WARP][WARP + 1];  // the spare column avoids bank conflicts
  const int lane = lane_index(), warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
  for (int t = blockIdx.x; t < count * ROW_WORDS * COLUMN_WORDS; t += gridDim.x) {
    const i64 b = t / COLUMN_WORDS / ROW_WORDS;
    const int top = t / COLUMN_WORDS % ROW_WORDS * WARP, left = t % COLUMN_WORDS * WARP;
    for (int r = warp; r < WARP; r += warps) {
      const int i = top + r, j = left + lane;
      const int value = i < rows && j < columns ? sign * stack[(b * rows + i) * columns + j] : 0;
      tile[r][lane] = value;
      if (i < rows) batch.by_row[(b * rows + i) * COLUMN_WORDS * WARP + j] = (Stored)value;
    }
    __syncthreads();  // the tile is full
    for (int c = warp; c < WARP && left + c < columns; c += warps)
      batch.by_column[(b * columns + left + c) * ROW_WORDS * WARP + top + lane] =
          (Stored)tile[lane][c];
    __syncthreads();  // the tile may be reused
  }
}

// A team's first task goes by its place in the grid, and each later one by the counter, so that
// no team stands idle while another has tasks waiting.
INLINE int next_task(const Tasks& tasks) {
  int ticket = -1;
  if (place_in_team() == 0) {
    ticket = atomicAdd(tasks.finished, 1);
    if (ticket == tasks.last - tasks.first - 1) atomicExch(tasks.finished, 0);
  }
  return tasks.first + thread_count() / TEAM + across_team(ticket, Max());
}

// The matrices are taken in groups that are small enough to stay in the cache. Within a group the
// tasks go size by size, so the cheap ones are last, and the teams finish together.
struct Task { int b, target; };

INLINE Task task_at(int place, int target_count, int matrices, int whole_group) {
  const int first = place / target_count & -whole_group;  // a power of two
  const int group = min(whole_group, matrices - first), within = place - first * target_count;
  return {first + within % group, within / group};
}

// A team takes one (matrix, size) at a time, and climbs from its starts in this `turn`:
//
//   TRIALS  one random start, of the `span` from `first_restart`. Only its sum is kept.
//   STARTS  the winner of the trials or, for a size with few random starts, all of them.
//   0, 1... each neighbour's block that is new since the size last looked.
//
// Only that team writes the size's block, and no neighbour is also a target, so teams never meet.
// Unless IN_SHARED, `spill` has a workspace for every block of the grid.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS)
climb(IN_PLACE Batch batch, IN_PLACE Blocks blocks, IN_PLACE Plan plan, IN_PLACE Streams streams,
      IN_PLACE Trials trials, IN_PLACE Tasks tasks, int* spill) {
  extern __shared__ int4 workspaces[];
  const int turn = tasks.turn;
  int* work = IN_SHARED ? (int*)workspaces + threadIdx.x / TEAM * WORKSPACE
                        : spill + (i64)blockIdx.x * WORKSPACE;
  u32 *row_members = (u32*)work + Axis<0>::members, *column_members = (u32*)work + Axis<1>::members;

  for (int task = tasks.first + thread_index() / TEAM; task < tasks.last; task = next_task(tasks)) {
    const Task own = task_at(task / trials.span, tasks.target_count, streams.count, plan.group);
    const int b = own.b, size = tasks.targets[own.target];
    const int block = b * plan.size_count + size;
    const Size& of_size = ((const Size*)plan.sizes)[size];
    int start = 0, stop = turn < 2 * of_size.rounds ? 4 : 0;
    if (turn == TRIALS) {
      start = trials.first_restart + task % trials.span, stop = start + (start < of_size.restarts);
    } else if (turn == STARTS) {
      stop = of_size.restarts;
      if (stop > FEW_RESTARTS) start = trials.winners[block], stop = start + 1;
    }
    i64 best = turn < 0 ? NO_SUM : blocks.sums[block];
    bool rows_summed = false, columns_summed = false, improved = false;

    for (; start < stop; ++start) {
      const int donor = turn < 0 ? block : b * plan.size_count + of_size.neighbours[start];
      int axis = turn < 0 ? 1 - plan.first_axis : start / 2;
      if (turn >= 0) {
        if (of_size.neighbours[start] < 0 || (turn > 1 && blocks.improved_in[donor] != turn - 1))
          continue;
        if (axis) copy_mask(row_members, blocks.rows + (i64)donor * ROW_WORDS, ROW_WORDS);
        else copy_mask(column_members, blocks.columns + (i64)donor * COLUMN_WORDS, COLUMN_WORDS);
      }
      // Step -1 draws a random start.
      i64 reached = NO_SUM;
      for (int step = turn < 0 ? -1 : 0; step < of_size.most_steps; ++step, axis = 1 - axis) {
        if (step == plan.patience && turn >= 0 && reached <= best) break;
        const bool may_borrow = blocks.keeps && turn >= 0 && step < 2;
        const AtHand at_hand = {axis ? columns_summed : rows_summed,
                                may_borrow ? blocks.kept + (i64)block * RECORDS : nullptr,
                                blocks.kept + (may_borrow ? (i64)donor * RECORDS : 0)};
        i64 total;
        if (axis) {
          const Stored* lines = batch.by_row + (i64)b * batch.rows * COLUMN_WORDS * WARP;
          if (step < 0) draw_keys<1>(work, batch.columns, start, b, size, streams);
          else update_sums<1>(work, lines, batch.columns, of_size.k[0], at_hand);
          total = top_k<COLUMN_WORDS>(work + Axis<1>::start, column_members, of_size.k[1], step > 0);
          columns_summed = step >= 0;
        } else {
          const Stored* lines = batch.by_column + (i64)b * batch.columns * ROW_WORDS * WARP;
          if (step < 0) draw_keys<0>(work, batch.rows, start, b, size, streams);
          else update_sums<0>(work, lines, batch.rows, of_size.k[1], at_hand);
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
        copy_mask(blocks.rows + (i64)block * ROW_WORDS, row_members, ROW_WORDS);
        copy_mask(blocks.columns + (i64)block * COLUMN_WORDS, column_members, COLUMN_WORDS);
#pragma unroll 1
        for (int at = 4 * place_in_team(); blocks.keeps && at < RECORDS; at += 4 * TEAM)
          *(int4*)(blocks.kept + (i64)block * RECORDS + at) = *(int4*)(work + at);
      }
    }
    team_sync();  // everyone has read the old best sum
    if (place_in_team() == 0) {
      if (turn == TRIALS) trials.sums[task] = best;
      else if (improved) blocks.sums[block] = best, blocks.improved_in[block] = turn;
    }
  }
}

// A thread for each (matrix, size) takes in one span of trials. The lowest restart wins a tie.
extern "C" __global__ void pick_winners(Blocks blocks, Plan plan, Trials trials, Tasks tasks,
                                        int matrices) {
  for (int i = thread_index(); i < matrices * tasks.target_count; i += thread_count()) {
    const Task own = task_at(i, tasks.target_count, matrices, plan.group);
    const int block = own.b * plan.size_count + tasks.targets[own.target];
    i64 leading = trials.first_restart ? blocks.sums[block] : NO_SUM;
    for (int j = 0; j < trials.span; ++j)
      if (const i64 sum = trials.sums[i * trials.span + j]; sum > leading)
        leading = sum, trials.winners[block] = trials.first_restart + j;
    blocks.sums[block] = leading;
  }
}
