// Runs the PTX that we ship, as `translate_ptx.py` has turned it into calls of the instructions below.
//
// Threads run in the reverse of their natural order. Each access to device memory is checked for its bounds and alignment,
// and against the other threads of the launch: if one writes a word, no other may touch it.
#pragma once
#include <cmath>
#include <type_traits>

#include "device.h"

namespace kernels {
// Every register holds its bits in one of these.
using Bits = uint64_t;
using b32 = uint32_t;
using b64 = uint64_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s32 = int32_t;
using s64 = int64_t;
using f32 = float;
using f64 = double;
using pred = bool;

template <class T>
T as(Bits bits) {
    T value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

// A signed number is extended, as a load into a wider register does it.
template <class T>
Bits bits_of(T value) {
    if constexpr (std::is_integral_v<T>) return static_cast<Bits>(value);
    Bits bits = 0;
    std::memcpy(&bits, &value, sizeof value);
    return bits;
}

inline Bits r_tid_x, r_ntid_x, r_ctaid_x, r_ctaid_y, r_nctaid_y;

// Threads are numbered through all launches. Each launch begins with two numbers that stand for several of its threads.
inline Bits thread, launch_start;
inline Bits several() { return launch_start + 1; }
inline Bits atomically() { return launch_start + 2; }

enum Access { READ, READ_CACHED, WRITE, ATOMIC };

// The allocations that this launch has used last.
inline std::pair<const CUdeviceptr, Allocation>* recent[4];

inline Touch* touches_of(Bits address, size_t size) {
    auto holds = [&](auto* found) { return found && address >= found->first && address - found->first + size <= found->second.size; };
    auto* place = std::find_if(std::begin(recent), std::end(recent), holds);
    if (place == std::end(recent)) {
        std::rotate(std::begin(recent), std::end(recent) - 1, std::end(recent));
        *(place = recent) = &use_memory(address, size);
        recent[0]->second.touches.resize(recent[0]->second.size / 4 + 1);
    }
    return &(*place)->second.touches[(address - (*place)->first) / 4];
}

// An address without the device's bit is that of a thread's own memory, or of a table of constants.
template <class T>
T* at(Bits address, Access access) {
    require(address % sizeof(T) == 0, "a misaligned access");
    if (!(address & DEVICE_BIT)) return reinterpret_cast<T*>(address);
    Touch* touches = touches_of(address, sizeof(T));
    // What goes through the read-only cache may not be written in the launch at all, not even by the same thread.
    Bits me = access == ATOMIC ? atomically() : access == READ_CACHED ? several() : thread;
    auto is_other = [&](Bits toucher) { return toucher > launch_start && toucher != me; };
    for (Touch* touch = touches; touch < touches + sizeof(T) / 4; touch++) {
        bool writes = access == WRITE || access == ATOMIC;
        require(!is_other(touch->writer) && !(writes && is_other(touch->reader)), "a race between two threads");
        if (writes) touch->writer = me;
        else touch->reader = is_other(touch->reader) ? several() : me;
    }
    return reinterpret_cast<T*>(address & ~DEVICE_BIT);
}

template <class T>
T atomic_max(Bits address, T value) {
    T* target = at<T>(address, ATOMIC);
    T old = *target;
    *target = std::max(old, value);
    return old;
}

template <class T>
T shift_left(T value, u32 places) { return places < 8 * sizeof(T) ? value << places : 0; }

template <class T>
T shift_right(T value, u32 places) {
    return places < 8 * sizeof(T) ? value >> places : std::is_signed_v<T> ? value >> (8 * sizeof(T) - 1) : 0;
}

inline s32 saturate(double value) { return value == value ? s32(std::clamp(value, -2147483648.0, 2147483647.0)) : 0; }
inline u32 leading_zeros(u64 value) { return value ? __builtin_clzll(value) : 64; }

using Function = Bits (*)(const Bits* parameters);
struct Entry {
    Function function;
    int parameters;
};

#include "translated.inc"

inline void launch(const std::string& name, unsigned grid_x, unsigned grid_y, unsigned threads, void** slots) {
    Entry entry = table.at(name);
    std::vector<Bits> parameters;
    for (int k = 0; k < entry.parameters; k++) parameters.push_back(*static_cast<Bits*>(slots[k]));
    std::fill(std::begin(recent), std::end(recent), nullptr);
    launch_start = thread, thread = atomically(), r_ntid_x = threads, r_nctaid_y = grid_y;
    for (r_ctaid_y = grid_y; r_ctaid_y-- > 0;)
        for (r_ctaid_x = grid_x; r_ctaid_x-- > 0;)
            for (r_tid_x = threads; r_tid_x-- > 0;) thread++, entry.function(parameters.data());
}
}  // namespace kernels
