// What all test devices that name the same `air` file share, across processes: a matrix, samples, and a clock.
//
// The clock stands for a host that is infinitely fast. It takes a step only when no thread of any process on the air
// can run, so that a busy machine makes a test slower and changes nothing else. While one does run, the clock creeps,
// so that a long compilation is not taken for a dead device.
#pragma once
#include <atomic>
#include <chrono>
#include <climits>
#include <complex>
#include <cstring>
#include <dirent.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdexcept>
#include <string>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <thread>
#include <unistd.h>

using Sample = std::complex<float>;
using Ticks = long long;

inline long long hostNs() { return std::chrono::steady_clock::now().time_since_epoch() / std::chrono::nanoseconds(1); }
inline void nap(long microseconds) { std::this_thread::sleep_for(std::chrono::microseconds(microseconds)); }

class Air {
    static constexpr Ticks RING = 1 << 20;
    static constexpr long long STEP_NS = 2'000'000, FASTEST = 4;  // times real time
    struct Slot { Ticks after; Sample value; };  // a port sends at `after - 1`
    struct Clock { std::atomic<int> steps, processes[32]; };
    int file, place = 0;
    long long creepNs;  // of the host, for a step while it is busy
    size_t mapped;
    Sample *matrix;
    Clock *clock;
    Slot *rings;
    std::atomic<bool> closing{false};
    std::thread ticker;

    bool idle() const {
        for (int n = 0; n < 32; n++) {
            int process = clock->processes[n];
            for (int earlier = 0; earlier < n; earlier++) process *= clock->processes[earlier] != process;
            DIR *threads = process ? opendir(("/proc/" + std::to_string(process) + "/task").c_str()) : nullptr;
            if (!threads) continue;
            bool busy = false;
            for (dirent *thread; !busy && (thread = readdir(threads));) {
                char line[128] = {};
                int status = openat(dirfd(threads), (thread->d_name + std::string("/stat")).c_str(), O_RDONLY);
                if (status < 0) continue;
                const char *state = read(status, line, 127) > 0 ? strrchr(line, ')') : nullptr;
                busy = thread->d_name[0] != '.' && state && (state[2] == 'R' || state[2] == 'D') && !strstr(line, "(air clock)");
                close(status);
            }
            closedir(threads);
            if (busy) return false;
        }
        return true;
    }

    void tick() {
        pthread_setname_np(pthread_self(), "air clock");
        while (!closing && flock(file, LOCK_EX | LOCK_NB)) nap(20'000);  // one device keeps the time for all
        for (long long last = hostNs(); !closing; nap(STEP_NS / FASTEST / 1000))
            if (hostNs() - last > creepNs || (idle() && idle())) {  // twice, as threads hand over during a look
                clock->steps++, last = hostNs();
                syscall(SYS_futex, &clock->steps, FUTEX_WAKE, INT_MAX, nullptr, nullptr, 0);
            }
    }

public:
    const int ports;

    // The file begins with the complex64 matrix (receiving port, sending port).
    Air(const std::string &path, int ports, long long creepNs) : file(open(path.c_str(), O_RDWR | O_CLOEXEC)), creepNs(creepNs), ports(ports) {
        mapped = ports * (ports * sizeof(Sample) + RING * sizeof(Slot)) + 256;
        if (file < 0 || ftruncate(file, mapped)) throw std::runtime_error("no such air");
        matrix = static_cast<Sample *>(mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        clock = reinterpret_cast<Clock *>(matrix + ports * ports);
        rings = reinterpret_cast<Slot *>(reinterpret_cast<char *>(clock) + 256);
        for (int none = 0; !clock->processes[place].compare_exchange_strong(none, getpid()); none = 0) place++;
        ticker = std::thread(&Air::tick, this);
    }
    ~Air() {
        closing = true, ticker.join(), clock->processes[place] = 0;
        flock(file, LOCK_UN), munmap(matrix, mapped), close(file);
    }

    long long ns() const { return 5'000'000'000 + clock->steps * STEP_NS; }
    // False if the host's time runs out first.
    bool waitUntil(long long time, long timeoutUs) const {
        for (long long deadline = hostNs() + 1000 * timeoutUs;;) {
            int steps = clock->steps;
            long long left = deadline - hostNs();
            if (ns() >= time || left <= 0) return ns() >= time;
            timespec rest{left / 1'000'000'000, left % 1'000'000'000};
            syscall(SYS_futex, &clock->steps, FUTEX_WAIT, steps, &rest, nullptr, 0);
        }
    }

    Sample path(int to, int from) const { return matrix[to * ports + from]; }
    void send(int port, Ticks time, Sample value) { rings[port * RING + time % RING] = {time + 1, value}; }
    bool sending(int port, Ticks time) const { return rings[port * RING + time % RING].after == time + 1; }
    Sample sent(int port, Ticks time) const { return sending(port, time) ? rings[port * RING + time % RING].value : 0; }
};
