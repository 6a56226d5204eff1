// The state of the pretended devices: their streams and memory, and the checks on the use of those.
#pragma once
#include <sys/mman.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "prototypes.h"

// A misuse that a real device might let pass ends the process, so that no test can miss it.
inline void require(bool holds, const char* what) {
    if (holds) return;
    std::fprintf(stderr, "stand-in: %s\n", what);
    std::abort();
}

inline long long setting(const char* name, long long otherwise) {
    const char* text = std::getenv(name);
    return text ? std::atoll(text) : otherwise;
}

// Work runs at once here. On a real device it is only known to have ended when the host has waited for its stream.
struct Stream {
    int device;
    long long issued = 0, awaited = 0;
};

// The threads of a launch that have touched one word of 4 bytes. Only the translated PTX fills these in.
struct Touch {
    unsigned long long reader = 0, writer = 0;
};

// The bytes end at a page that faults.
struct Allocation {
    size_t size;
    char* mapping;
    size_t mapped;
    int device;
    // The stream that has last used it, and that one's count of issued work then.
    Stream* user;
    long long used_at;
    std::vector<Touch> touches;
};

// A device address is that of its bytes on the host with this bit set, so it faults if the host follows it.
constexpr CUdeviceptr DEVICE_BIT = 1ULL << 62;

struct Memory {
    // What is allocated, and that together with what the pool keeps until the next wait.
    size_t used = 0, reserved = 0;
};

struct State {
    std::recursive_mutex mutex;
    std::map<CUdeviceptr, Allocation> allocations;
    std::map<int, Memory> memory;
    std::map<std::string, long long> counts;
    long long contexts = 0;

    ~State() {
        const char* path = std::getenv("STANDIN_REPORT");
        FILE* file = path ? std::fopen(path, "w") : nullptr;
        if (!file) return;
        for (auto& [device, own] : memory) counts["reserved"] += own.reserved;
        std::fprintf(file, "{\"leaked\": %zu", allocations.size());
        for (auto& [name, count] : counts) std::fprintf(file, ", \"%s\": %lld", name.c_str(), count);
        std::fprintf(file, "}\n");
        std::fclose(file);
    }
};

inline State state;

// The device whose context is current on this thread, and the stream of the call under way.
inline thread_local int current = -1;
inline thread_local Stream* acting = nullptr;

// Held for the length of each call that needs a context.
struct Call {
    std::lock_guard<std::recursive_mutex> lock{state.mutex};
    Call() { require(current >= 0 && state.contexts > 0, "no context is current on this thread"); }

    // For a call that puts work on a stream.
    explicit Call(CUstream stream) : Call() {
        require(stream, "work on the default stream, which has no order with the others");
        acting = reinterpret_cast<Stream*>(stream);
        require(acting->device == current, "a stream of another device");
        acting->issued++;
    }
};

inline size_t capacity() { return setting("STANDIN_MEMORY", 16LL << 30); }

inline void wait_for(Stream* stream) {
    stream->awaited = stream->issued;
    state.memory[current].reserved = state.memory[current].used;
    state.counts["waits"]++;
}

// The allocation that holds some bytes, with its address. The acting stream uses it.
inline std::pair<const CUdeviceptr, Allocation>& use_memory(CUdeviceptr address, size_t bytes) {
    auto after = state.allocations.upper_bound(address);
    require(after != state.allocations.begin(), "not a device address");
    auto& found = *std::prev(after);
    Allocation& allocation = found.second;
    require(address - found.first + bytes <= allocation.size, "past the end of an allocation");
    require(allocation.device == current, "memory of another device");
    bool is_ordered = !allocation.user || allocation.user == acting || allocation.used_at <= allocation.user->awaited;
    require(is_ordered, "two streams use a buffer, with no order between them");
    allocation.user = acting, allocation.used_at = acting->issued;
    return found;
}

// Where the host can reach `count` elements at a device address.
template <class T>
T* reach(const T* pointer, size_t count) {
    auto address = reinterpret_cast<CUdeviceptr>(pointer);
    use_memory(address, count * sizeof(T));
    return reinterpret_cast<T*>(address & ~DEVICE_BIT);
}

inline double* reach_matrix(const void* pointer, long long rows, long long columns, long long stride) {
    require(rows > 0 && columns > 0 && stride >= rows, "an empty matrix, or a leading dimension below its rows");
    return reach(static_cast<const double*>(pointer), (columns - 1) * stride + rows);
}
