// The state of the pretended devices: their memory, and the checks on its use.
#pragma once
#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>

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

// The address that the product holds faults on the host. The bytes lie elsewhere, and end at a page that faults too.
struct Allocation {
    char* bytes;
    size_t size;
    char* mapping;
    size_t mapped;
    int device;
};

struct State {
    std::recursive_mutex mutex;
    std::map<CUdeviceptr, Allocation> allocations;
    std::map<int, size_t> used;
    long long contexts = 0, handles = 0, modules = 0;
    long long allocated = 0, uploaded = 0, downloaded = 0, factorisations = 0, launches = 0, opened = 0, waits = 0;
    size_t peak = 0;

    ~State() {
        if (const char* path = std::getenv("STANDIN_REPORT"))
            if (FILE* file = std::fopen(path, "w")) {
                std::fprintf(file,
                             "{\"leaked\": %lld, \"allocations\": %lld, \"peak\": %zu, \"uploaded\": %lld, "
                             "\"downloaded\": %lld, \"factorisations\": %lld, \"launches\": %lld, "
                             "\"opened\": %lld, \"waits\": %lld}\n",
                             (long long)allocations.size() + contexts + handles + modules, allocated, peak, uploaded,
                             downloaded, factorisations, launches, opened, waits);
                std::fclose(file);
            }
    }
};

inline State state;

// The device whose context is current on this thread.
inline thread_local int current = -1;

// Held for the length of each call that needs a context.
struct Call {
    std::lock_guard<std::recursive_mutex> lock{state.mutex};
    Call() { require(current >= 0 && state.contexts > 0, "no context is current on this thread"); }
};

inline size_t capacity() { return setting("STANDIN_MEMORY", 16LL << 30); }

// Where the host can reach `count` elements at a device address.
template <class T>
T* reach(const T* pointer, size_t count) {
    auto address = reinterpret_cast<CUdeviceptr>(pointer);
    auto after = state.allocations.upper_bound(address);
    require(after != state.allocations.begin(), "not a device address");
    auto& [start, allocation] = *std::prev(after);
    require(address - start + count * sizeof(T) <= allocation.size, "past the end of an allocation");
    require(allocation.device == current, "memory of another device");
    return reinterpret_cast<T*>(allocation.bytes + (address - start));
}

inline double* reach_matrix(const void* pointer, long long rows, long long columns, long long stride) {
    require(rows > 0 && columns > 0 && stride >= rows, "an empty matrix, or a leading dimension below its rows");
    return reach(static_cast<const double*>(pointer), (columns - 1) * stride + rows);
}
