// GPGPU-Sim for ctypes: load PTX, copy memory, launch a kernel, and count what it did.
// It is built with -fno-access-control, since the simulator keeps its counters private.

#include <bits/stdc++.h>

#include "gpgpu_context.h"
#include "cuda-sim/memory.h"
#include "cuda-sim/ptx_ir.h"
#include "gpgpu-sim/dram.h"
#include "gpgpu-sim/gpu-sim.h"
#include "gpgpu-sim/l2cache.h"
#include "gpgpu-sim/shader.h"
#include "intersim2/interconnect_interface.hpp"

using u64 = unsigned long long;

// The configurations use the built-in crossbar, so the network simulator is left out.
InterconnectInterface* g_icnt_interface;
InterconnectInterface* InterconnectInterface::New(const char*) { abort(); }
unsigned InterconnectInterface::GetFlitSize() const { abort(); }

static gpgpu_context* context;
static gpgpu_sim* gpu;

// device.py names these in the same order. The last three count warps, once in SAMPLE_EVERY cycles.
enum { CYCLES, INSTRUCTIONS, DRAM_BYTES, WARPS, AT_A_BARRIER, AWAITING_MEMORY };
constexpr u64 SAMPLE_EVERY = 37, BYTES_AT_ONCE = 256;

static u64 instructions_so_far() {
  const unsigned* counts = gpu->m_shader_stats->m_num_sim_winsn;
  return std::accumulate(counts, counts + gpu->m_shader_config->num_shader(), 0ull);
}

static u64 dram_bytes_so_far() {
  u64 accesses = 0;
  for (unsigned channel = 0; channel < gpu->m_memory_config->m_n_mem; ++channel) {
    const dram_t* dram = gpu->m_memory_partition_unit[channel]->m_dram;
    accesses += dram->n_rd + dram->n_rd_L2_A + dram->n_wr + dram->n_wr_WB;
  }
  return accesses * gpu->m_memory_config->dram_atom_size;
}

static bool awaits_memory(shader_core_ctx* core, unsigned place) {
  shd_warp_t* warp = core->m_warp[place];
  const warp_inst_t* next = warp->ibuffer_empty() ? nullptr : warp->ibuffer_next_inst();
  const auto is_loading = [=](unsigned name) { return core->m_scoreboard->islongop(place, name); };
  return warp->m_n_atomic || (next && std::any_of(next->in, next->in + next->incount, is_loading));
}

static void sample_the_warps(u64* counts) {
  for (unsigned cluster = 0; cluster < gpu->m_shader_config->n_simt_clusters; ++cluster) {
    shader_core_ctx* core = gpu->m_cluster[cluster]->m_core[0];
    for (unsigned place = 0; place < core->m_warp.size(); ++place) {
      if (core->m_warp[place]->done_exit() || core->m_warp[place]->functional_done()) continue;
      counts[WARPS] += SAMPLE_EVERY;
      if (core->warp_waiting_at_barrier(place)) counts[AT_A_BARRIER] += SAMPLE_EVERY;
      else if (awaits_memory(core, place)) counts[AWAITING_MEMORY] += SAMPLE_EVERY;
    }
  }
}

extern "C" {

void sim_start() {
  context = GPGPU_Context();
  gpu = context->gpgpu_ptx_sim_init_perf();
}

u64 sim_allocate(u64 bytes) { return (u64)gpu->gpu_malloc(bytes); }

// Copies take no simulated time, and leave the caches as they are.
void sim_upload(u64 address, const char* host, u64 bytes) {
  for (u64 at = 0; at < bytes; at += BYTES_AT_ONCE)
    gpu->get_global_memory()->write(address + at, std::min(BYTES_AT_ONCE, bytes - at), host + at,
                                    nullptr, nullptr);
}

void sim_download(u64 address, char* host, u64 bytes) {
  for (u64 at = 0; at < bytes; at += BYTES_AT_ONCE)
    gpu->get_global_memory()->read(address + at, std::min(BYTES_AT_ONCE, bytes - at), host + at);
}

function_info* sim_load(const char* path, const char* name, int registers, int shared_bytes) {
  function_info* kernel = context->gpgpu_ptx_sim_load_ptx_from_filename(path)->lookup_function(name);
  gpgpu_ptx_sim_info needs = {};
  needs.regs = registers;
  needs.smem = shared_bytes;
  kernel->set_kernel_info(needs);
  kernel->do_pdom();
  kernel->set_pdom();
  return kernel;
}

// Argument i has `sizes[i]` bytes, at `offsets[i]` in `packed`.
void sim_launch(function_info* kernel, int blocks, int threads, int arguments, char* packed,
                const int* offsets, const int* sizes, u64* counts) {
  auto* launch = new kernel_info_t(dim3(blocks), dim3(threads), kernel, 0);
  for (int i = 0; i < arguments; ++i) {
    gpgpu_ptx_sim_arg argument(packed + offsets[i], sizes[i], offsets[i]);
    kernel->add_param_data(i, &argument);
  }
  kernel->finalize(launch->get_param_memory());
  const u64 instructions = instructions_so_far(), dram_bytes = dram_bytes_so_far();
  gpu->init();
  gpu->launch(launch);
  for (u64 next_sample = SAMPLE_EVERY; gpu->active();) {
    gpu->cycle();
    gpu->deadlock_check();
    if (gpu->gpu_sim_cycle == next_sample) sample_the_warps(counts), next_sample += SAMPLE_EVERY;
  }
  counts[CYCLES] = gpu->gpu_sim_cycle;
  counts[INSTRUCTIONS] = instructions_so_far() - instructions;
  counts[DRAM_BYTES] = dram_bytes_so_far() - dram_bytes;
  gpu->finished_kernel();
  gpu->update_stats();
}
}
