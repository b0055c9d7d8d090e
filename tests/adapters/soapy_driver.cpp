// A SoapySDR driver with no hardware behind it: driver=bench.
//
// All devices that name the same `air` file share one ether, across processes. The file holds a complex64 matrix
// (receiving port, sending port) and then, for each port, a ring of time-stamped samples. The ether's clock is the
// host's monotonic one; each device's own clock starts at an arbitrary offset from it.
//
//   air=PATH ports=N      the ether                first=P channels=C   this device's ports
//   noise=S               standard deviation       mtu=N                the longest read or write
//   log=PATH              settings, one a line     pps=none             no pulse reaches this device
//   clock=none            no hardware time         stamps=sparse        only every third read has a time
//   lag=N                 begin N samples late     stamps=coarse        every other time is a sample off
// Faults. Sample counts run from the start of reception, and bursts from 0:
//   overflow=N            lose 300 samples at N    die=N, hang=N        fail, or go quiet, at N
//   late=B, underflow=B   spoil burst B            every=N              repeat overflow (samples) with this period
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <atomic>
#include <chrono>
#include <complex>
#include <deque>
#include <fcntl.h>
#include <fstream>
#include <random>
#include <sys/mman.h>
#include <sys/stat.h>
#include <thread>
#include <unistd.h>

using Sample = std::complex<float>;
using Ticks = long long;
struct Slot { Ticks time; Sample value; };
constexpr Ticks RING = 1 << 20, LOST = 300, PULSE_NS = 100'000'000;

static long long hostNs() { return std::chrono::steady_clock::now().time_since_epoch() / std::chrono::nanoseconds(1); }
static void nap(long microseconds) { std::this_thread::sleep_for(std::chrono::microseconds(microseconds)); }

class Bench : public SoapySDR::Device {
    SoapySDR::Kwargs args;
    int ports, first, channels;
    Sample *matrix;
    Slot *rings;
    size_t mapped;
    double rate = 1e6, frequency = 0;
    mutable Ticks offset;  // device time minus ether time
    mutable long long zeroAtNs = 0;
    Ticks rxStart = 0, rxNext = 0, overflowAt, txNext = 0, bursts = -1, reads = 0;
    bool receiving = false, inBurst = false, dropping = false;
    std::deque<std::pair<int, Ticks>> reports;
    std::mt19937 random{1};

    std::string text(const std::string &key) const { return args.count(key) ? args.at(key) : ""; }
    double number(const std::string &key, double otherwise) const { return args.count(key) ? std::stod(args.at(key)) : otherwise; }
    Ticks ticks(long long ns) const { return SoapySDR::timeNsToTicks(ns, rate); }
    Ticks ether() const { return ticks(hostNs()); }
    long long stamp(Ticks time) const { return SoapySDR::ticksToTimeNs(time + offset, rate); }
    template <class Value> void log(const std::string &what, int direction, size_t channel, Value value) {
        std::ofstream(text("log"), std::ios::app) << what << (direction == SOAPY_SDR_TX ? " tx" : " rx") << first + channel << " " << value << "\n";
    }
    void report(int code) { reports.insert(reports.end(), channels, {code, std::max(ether(), txNext)}); }

public:
    explicit Bench(const SoapySDR::Kwargs &given) : args(given) {
        ports = number("ports", 1), first = number("first", 0), channels = number("channels", ports);
        overflowAt = number("overflow", 1e18);
        offset = 1234567 * (first + 1) - getpid();
        int file = open(text("air").c_str(), O_RDWR);
        mapped = ports * (ports * sizeof(Sample) + RING * sizeof(Slot));
        if (file < 0 || ftruncate(file, mapped)) throw std::runtime_error("no such air");
        matrix = static_cast<Sample *>(mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        rings = reinterpret_cast<Slot *>(matrix + ports * ports);
        close(file);
    }
    ~Bench() override { munmap(matrix, mapped); }

    size_t getNumChannels(int) const override { return channels; }
    void setSampleRate(int, size_t, double value) override { rate = 1000 * std::round(value / 1000); }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int d, size_t c, double value, const SoapySDR::Kwargs &) override { log("frequency", d, c, frequency = std::min(value, 6e9)); }
    double getFrequency(int, size_t) const override { return frequency; }
    void setGain(int d, size_t c, double value) override { log("gain", d, c, value); }
    bool hasGainMode(int d, size_t) const override { return d == SOAPY_SDR_RX; }
    void setGainMode(int d, size_t c, bool automatic) override { log("automatic", d, c, automatic); }
    void setBandwidth(int d, size_t c, double value) override { log("bandwidth", d, c, value); }
    void setAntenna(int d, size_t c, const std::string &name) override {
        if (name != "TX/RX") throw std::runtime_error("unknown antenna");
        log("antenna", d, c, name);
    }

    bool hasHardwareTime(const std::string &) const override { return text("clock") != "none"; }
    void setHardwareTime(long long, const std::string &what) override {
        if (what == "PPS" && text("pps") != "none") zeroAtNs = (hostNs() / PULSE_NS + 1) * PULSE_NS;
    }
    long long getHardwareTime(const std::string &what) const override {
        long long now = hostNs();
        if (zeroAtNs && now >= zeroAtNs) offset = -ticks(zeroAtNs), zeroAtNs = 0;
        if (what != "PPS") return stamp(ticks(now));
        return text("pps") == "none" ? -1'000'000 : stamp(ticks(now / PULSE_NS * PULSE_NS));
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &used, const SoapySDR::Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("unknown format");
        channels = used.size();
        return reinterpret_cast<SoapySDR::Stream *>(direction == SOAPY_SDR_RX ? &rxNext : &txNext);
    }
    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t) override {
        if (reinterpret_cast<Ticks *>(stream) != &rxNext) return 0;
        if (!(flags & SOAPY_SDR_HAS_TIME)) return SOAPY_SDR_STREAM_ERROR;  // as a multi-channel USRP does
        rxStart = rxNext = ticks(timeNs) - offset + Ticks(number("lag", 0));
        receiving = true;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs, long timeoutUs) override {
        Ticks done = rxNext - rxStart, count = std::min<Ticks>(wanted, number("mtu", 1000));
        if (done >= number("die", 1e18)) return SOAPY_SDR_STREAM_ERROR;
        if (done >= overflowAt) {
            overflowAt += number("every", 1e18), rxNext += LOST;
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, overflowAt - done);
        double wait = (rxNext + count - ether()) / rate * 1e6;
        if (!receiving || wait > timeoutUs || done >= number("hang", 1e18)) return nap(timeoutUs), SOAPY_SDR_TIMEOUT;
        if (wait > 0) nap(wait + 1);
        std::normal_distribution<float> normal;
        float noise = number("noise", 0);
        for (int channel = 0; channel < channels; channel++)
            for (Ticks n = 0, time = rxNext; n < count; n++, time++) {
                Sample sum = noise ? noise * Sample(normal(random), normal(random)) : 0;
                for (int port = 0; port < ports; port++) {
                    const Slot &slot = rings[port * RING + time % RING];
                    if (slot.time == time) sum += matrix[(first + channel) * ports + port] * slot.value;
                }
                static_cast<Sample *>(buffers[channel])[n] = sum;
            }
        flags = text("stamps") == "sparse" && reads++ % 3 ? 0 : SOAPY_SDR_HAS_TIME;
        timeNs = flags ? stamp(rxNext + (text("stamps") == "coarse" && reads++ % 2)) : 0;
        rxNext += count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long timeNs, long) override {
        if (inBurst == bool(flags & SOAPY_SDR_HAS_TIME)) return SOAPY_SDR_STREAM_ERROR;  // a time on the first piece only
        if (!inBurst) {
            txNext = ticks(timeNs) - offset;
            dropping = ++bursts == number("late", -1) || txNext <= ether();
            if (dropping) report(SOAPY_SDR_TIME_ERROR);
        } else if (!dropping && (bursts == number("underflow", -1) || txNext <= ether())) {
            dropping = true;
            report(SOAPY_SDR_UNDERFLOW);
        }
        Ticks count = std::min<Ticks>(offered, number("mtu", 1000));
        for (int channel = 0; channel < channels && !dropping; channel++)
            for (Ticks n = 0, time = txNext; n < count; n++, time++)
                rings[(first + channel) * RING + time % RING] = {time, static_cast<const Sample *>(buffers[channel])[n]};
        txNext += count;
        inBurst = !(count == Ticks(offered) && (flags & SOAPY_SDR_END_BURST));
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &timeNs, long) override {
        if (reports.empty()) return SOAPY_SDR_TIMEOUT;
        auto [code, time] = reports.front();
        reports.pop_front();
        flags = SOAPY_SDR_HAS_TIME, timeNs = stamp(time);
        return code;
    }
};

static SoapySDR::Registry registry(
    "bench", [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new Bench(args); }, SOAPY_SDR_ABI_VERSION);
