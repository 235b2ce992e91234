// What translated PTX needs. Threads run one after another, or as fibres if they meet at barriers.
#include <algorithm>
#include <cfenv>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#define INLINE static inline __attribute__((always_inline))

// One launch, as in kernels.py. The last two fields are its results.
struct Job {
  uint64_t blocks, threads;
  char *heap_start, *heap_stop;  // the current device's memory
  char *stacks;
  uint64_t stack_size;
  uint32_t (*trace)[2];
  uint64_t trace_size, visits, traffic;
};

static Job job;
static int fault;  // CUDA's status
alignas(16) static char shared[98304];

// PTX's special registers.
static uint64_t _tid_x, _ntid_x, _ctaid_x, _nctaid_x, _laneid;
static const uint64_t _tid_y = 0, _tid_z = 0, _ctaid_y = 0, _ctaid_z = 0;
static const uint64_t _ntid_y = 1, _ntid_z = 1, _nctaid_y = 1, _nctaid_z = 1, WARP_SZ = 32;

__attribute__((noinline)) static void record(uint32_t basic_block) {
  if (job.visits < job.trace_size) {
    job.trace[job.visits][0] = _ctaid_x * _ntid_x + _tid_x;
    job.trace[job.visits][1] = basic_block;
  }
  job.visits++;
}

INLINE void visit(uint32_t basic_block) {
  if (job.trace_size) record(basic_block);
}

// ---- Registers hold raw bits.

template <class T> INLINE T get(uint64_t bits) {
  if constexpr (std::is_same_v<T, float>) return __builtin_bit_cast(float, (uint32_t)bits);
  else if constexpr (std::is_same_v<T, double>) return __builtin_bit_cast(double, bits);
  else return (T)bits;
}

template <class T> INLINE uint64_t put(T x) {
  if constexpr (std::is_same_v<T, float>) return __builtin_bit_cast(uint32_t, x);
  else if constexpr (std::is_same_v<T, double>) return __builtin_bit_cast(uint64_t, x);
  else return (uint64_t)x;
}

// ---- Numbers.

template <class T> INLINE T flushed(T x) { return x; }
INLINE float flushed(float x) { return std::fabs(x) < 0x1p-126f ? std::copysign(0.f, x) : x; }

template <class T> INLINE T saturated(T x) { return x > 0 ? (x < 1 ? x : 1) : 0; }

template <class T, class Real> INLINE T whole(Real x) {
  using Limits = std::numeric_limits<T>;
  if (x != x) return 0;
  if (x <= (Real)Limits::min()) return Limits::min();
  return x >= (Real)Limits::max() ? Limits::max() : (T)x;
}

// The compiler must not move the work out from between the changes of mode.
template <class F> __attribute__((noipa)) static auto apart(F work) { return work(); }

template <class F> static auto rounded(int mode, F work) {
  fesetround(mode);
  auto x = apart(work);
  fesetround(FE_TONEAREST);
  return x;
}

// ---- Bits.

template <class T> INLINE int leading_zeros(T x) {
  return x ? __builtin_clzll(x) - 64 + 8 * sizeof x : 8 * sizeof x;
}

template <class T> INLINE T reversed(T x) {
  T found = 0;
  for (unsigned bit = 0; bit < 8 * sizeof x; bit++) found = found << 1 | (x >> bit & 1);
  return found;
}

template <class T> INLINE T extracted(T x, int first, int count) {
  int rest = 8 * sizeof x - count;
  return count ? (T)((T)(x >> first) << rest) >> rest : 0;
}

template <class T> INLINE T inserted(T x, T into, int first, int count) {
  T mask = (((unsigned __int128)1 << count) - 1) << first;
  return (into & ~mask) | (x << first & mask);
}

INLINE uint32_t permuted(uint32_t low, uint32_t high, uint32_t choices) {
  uint32_t found = 0;
  for (int place = 0; place < 4; place++, choices >>= 4) {
    uint8_t byte = ((uint64_t)high << 32 | low) >> 8 * (choices & 7);
    found |= uint8_t(choices & 8 ? (int8_t)byte >> 7 : byte) << 8 * place;
  }
  return found;
}

// ---- Memory. A global access faults if it is misaligned, or outside the current device.

extern __attribute__((visibility("hidden"))) char __ehdr_start, _end;

INLINE bool is_legal(char *address, size_t size) {
  if (address >= job.heap_start && address + size <= job.heap_stop && !((uint64_t)address % size))
    return true;
  if (address >= &__ehdr_start && address < &_end) return true;  // the module's own tables
  fault = 700;
  return false;
}

template <bool global> INLINE void load(void *x, char *address, size_t size) {
  if (global) job.traffic += size;
  if (!global || is_legal(address, size)) memcpy(x, address, size);
  else memset(x, 0, size);
}

template <bool global> INLINE void store(char *address, const void *x, size_t size) {
  if (global) job.traffic += size;
  if (!global || is_legal(address, size)) memcpy(address, x, size);
}

// ---- Fibres: each thread of a block has a stack, and gives way at a barrier.

enum State { READY, AT_WARP, AT_BLOCK, DONE };
static struct { void *stack; State state; uint32_t offered; } fibres[1024];
static void *scheduler, *closure;
static void (*body)(void *);

// Saves this stack in the first argument, and goes on with the second.
__attribute__((naked, noipa)) static void change_stacks(void **, void *) {
  asm("push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15;"
      "mov %rsp, (%rdi); mov %rsi, %rsp;"
      "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");
}

static void wait_as(State state) {
  fibres[_tid_x].state = state;
  change_stacks(&fibres[_tid_x].stack, scheduler);
}

static void fibre() {
  body(closure);
  wait_as(DONE);
}

// The mode is the first letter of up, down, bfly or idx.
static uint32_t shuffled(char mode, uint32_t x, uint32_t step, uint32_t limits, bool &ok) {
  int lane = _laneid, mask = limits >> 8 & 31, edge = (lane & mask) | (limits & 31 & ~mask);
  step &= 31;
  int other = (lane & mask) | (step & ~mask);
  if (mode == 'u') other = lane - step;
  if (mode == 'd') other = lane + step;
  if (mode == 'b') other = lane ^ step;
  ok = mode == 'u' ? other >= edge : other <= edge;
  fibres[_tid_x].offered = x;
  wait_as(AT_WARP);
  x = fibres[_tid_x - lane + (ok ? other : lane)].offered;
  wait_as(AT_WARP);
  return x;
}

// Runs a warp up to the block's next barrier, and says whether any thread waits there. Lanes go
// downward in odd blocks, so that a missing barrier shows whichever of two lanes writes.
static bool run_warp(uint64_t first, bool downward) {
  bool waiting = false, again = true;
  uint64_t lanes = std::min<uint64_t>(32, _ntid_x - first);
  for (int pass = 0; again; pass++) {
    again = false;
    for (uint64_t turn = 0; turn < lanes; turn++) {
      _laneid = downward ? lanes - 1 - turn : turn;
      _tid_x = first + _laneid;
      State &state = fibres[_tid_x].state;
      if (state == DONE || (pass && state == AT_BLOCK)) continue;
      change_stacks(&scheduler, fibres[_tid_x].stack);
      again |= state == AT_WARP;
      waiting |= state == AT_BLOCK;
    }
  }
  return waiting;
}

static void run_as_fibres() {
  for (uint64_t thread = 0; thread < _ntid_x; thread++) {
    void **top = (void **)(job.stacks + (thread + 1) * job.stack_size);
    top[-2] = (void *)fibre;  // change_stacks pops six registers, and returns there
    fibres[thread] = {top - 8, READY};
  }
  for (bool waiting = true; waiting;) {
    waiting = false;
    for (uint64_t first = 0; first < _ntid_x; first += 32) waiting |= run_warp(first, _ctaid_x % 2);
  }
}

template <class F> static int launch(F kernel, bool threads_meet, Job *given) {
  job = *given, fault = 0, _nctaid_x = job.blocks, _ntid_x = job.threads;
  body = [](void *kernel) { (*(F *)kernel)(); }, closure = &kernel;
  for (_ctaid_x = 0; _ctaid_x < _nctaid_x && !fault; _ctaid_x++) {
    if (threads_meet) {
      memset(shared, 0xFF, 49152);  // so that reading what was never written shows
      run_as_fibres();
    } else {
      for (_tid_x = 0; _tid_x < _ntid_x; _tid_x++) _laneid = _tid_x % 32, kernel();
    }
  }
  *given = job;
  return fault;
}
