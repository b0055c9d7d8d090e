// SoapySDR drivers with no hardware behind them. driver=bench is flawless unless it is told otherwise. The drivers
// uhd, bladerf and lime take each serial's further keys from the file that BENCH_DEVICES names, as lines "SERIAL KEYS".
//
//   air=PATH ports=N      the air (air.hpp)        first=P channels=C   this device's ports
//   profile=NAME          see profiles.hpp         ppm=X                its carrier's error, without a reference
//   noise=S               standard deviation       mtu=N                the longest read or write
//   log=PATH              settings, one a line     pps=none, ref=none   a cable is missing
//   clock=none            no hardware time         stamps=sparse        only every third read has a time
//   lag=N                 begin N samples late     stamps=coarse        every other time is a sample off
//   rx2=circulator        RX2 is on the antenna    rx2=antenna          RX2 has an antenna of its own
//   loop=N, tail=N        in place of the profile's                     drift=X   degrees a second, each chain its own way
// Faults. Sample counts run from the start of reception, and bursts from 0:
//   overflow=N            lose 300 samples at N    die=N, hang=N        fail, or go quiet, at N
//   late=B, underflow=B   spoil burst B            every=N              repeat overflow (samples) with this period
//   restart=never         as UHD 4.0 and 4.1 after an overflow
#include "air.hpp"
#include "profiles.hpp"
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <deque>
#include <fstream>
#include <random>

using SoapySDR::Kwargs;
static Sample turned(double cycles) { return Sample(std::polar(1.0, 2 * M_PI * std::fmod(cycles, 1))); }
static std::string text(const Kwargs &args, const std::string &key) { return args.count(key) ? args.at(key) : ""; }
static double number(const Kwargs &args, const std::string &key, double otherwise) { return args.count(key) ? std::stod(args.at(key)) : otherwise; }

class Bench : public SoapySDR::Device {
    static constexpr Ticks LOST = 300;
    struct Chain { double gain, phase = 0; std::string antenna; std::deque<Sample> filter; };
    const Kwargs args;
    Profile p;
    const bool flawless;
    Air air;
    int first, channels, packet[2];
    std::vector<Chain> chains[2];  // by direction
    double rate = 1e6, frequency = 0, loOffset = 0, residual = 0, fraction = 0;
    mutable long long offsetNs, setAtNs = 0, setToNs = 0;  // device time minus air time; a setting that awaits a pulse
    Ticks rxStart = -1, rxNext = 0, rxBegan = 0, rxRoom = 1LL << 60, overflowAt, reads = 0;
    Ticks txStart = 0, txNext = 0, txFree = 0, bursts = -1, idleReported = 0;
    bool receiving = false, lateStart = false, inBurst = false, dropping = false, stamped = true, running = false, referenced = false;
    std::deque<std::pair<int, Ticks>> reports;
    std::mt19937 random;
    std::vector<Sample> noise;

    std::string text(const std::string &key) const { return ::text(args, key); }
    double number(const std::string &key, double otherwise) const { return ::number(args, key, otherwise); }
    Ticks ticks(long long ns) const { return SoapySDR::timeNsToTicks(ns, rate); }
    long long ns(Ticks time) const { return SoapySDR::ticksToTimeNs(time, rate); }
    Ticks now() const { return ticks(air.ns()); }
    long long stamp(Ticks time) const { return ns(time + ticks(offsetNs)); }
    Ticks unstamp(long long timeNs) const { return ticks(timeNs) - ticks(offsetNs); }
    long long pulseNs() const { return flawless ? 100'000'000 : 1'000'000'000; }
    double anyPhase() { return flawless ? 0 : std::uniform_real_distribution<>()(random); }
    template <class Value> void log(const std::string &what, int direction, size_t channel, Value value) {
        std::ofstream(text("log"), std::ios::app) << what << (direction == SOAPY_SDR_TX ? " tx" : " rx") << first + channel << " " << value << "\n";
    }
    void report(int code) { reports.insert(reports.end(), channels, {code, std::max(now(), txNext)}); }

    // The air's matrix holds for a transmitter 30 dB below its most, and a receiver in the middle of its range.
    Sample chain(int d, int channel, Ticks time) const {
        const Chain &c = chains[d][channel];
        double usual = d == SOAPY_SDR_TX ? p.mostTxGain - 30 : (p.leastRxGain + p.mostRxGain) / 2;
        double drift = number("drift", 0) / 360 * std::cos(2.4 * (2 * (first + channel) + d)) * time / rate;
        return turned(c.phase + drift) * float(flawless ? 1 : std::pow(10, (c.gain - usual) / 20));
    }
    double carrierError() const { return referenced && text("ref") != "none" ? 0 : 1e-6 * number("ppm", 0) * frequency / rate; }

    void restartReceiver(Ticks time, double offGrid) {
        rxNext = rxBegan = time, fraction = offGrid, receiving = true;
        double phase = p.driver == "uhd" ? 0.3 + 0.4 * anyPhase() : 0;
        for (Chain &c : chains[SOAPY_SDR_RX]) c.phase += phase;
    }

    void hear(int channel, Sample *out, Ticks count) {
        int port = first + channel;
        bool onRx2 = p.switches && chains[SOAPY_SDR_RX][channel].antenna != "TX/RX";
        Sample leak = 0.1f * turned(0.29 * port + 0.2), gain = chain(SOAPY_SDR_RX, channel, rxNext);
        std::vector<Sample> sum(count + 8);
        for (int from = 0; from < air.ports; from++) {
            Sample path = air.path(port, from) * (text("rx2") == "antenna" ? turned(0.31 * port * (from + 2) * (from + 1)) : 1);
            for (Ticks n = 0; n < count + 8; n++) sum[n] += path * air.sent(from, rxNext + n - 4);
        }
        float taps[8];
        for (int k = 0; k < 8; k++) {
            double x = M_PI * (k - 3 - fraction);
            taps[k] = fraction ? std::sin(x) / x * std::pow(std::cos(x / 9), 2) : k == 3;
        }
        bool cabled = !text("rx2").empty();
        std::complex<double> carrier = turned(-carrierError() * rxNext), step = std::polar(1.0, -2 * M_PI * carrierError());
        size_t drawn = random();
        for (Ticks n = 0; n < count; n++, carrier *= step) {
            Sample value = sum[n + 4];
            if (fraction) {
                value = 0;
                for (int k = 0; k < 8; k++) value += taps[k] * sum[n + k + 1];
            }
            bool switched = p.switches && (air.sending(port, rxNext + n) || air.sending(port, rxNext + n + p.loopDelay / 2));
            if ((onRx2 || switched) && !cabled) value *= leak;
            value = value * gain * Sample(carrier) + noise[(drawn + n) % noise.size()];
            if (!flawless) value = {std::clamp(value.real() + 0.002f, -1.f, 1.f), std::clamp(value.imag(), -1.f, 1.f)};
            out[n] = value;
        }
    }

    void radiate(int channel, const Sample *samples, Ticks count) {
        std::deque<Sample> &filter = chains[SOAPY_SDR_TX][channel].filter;
        filter.resize(p.tail);
        Sample gain = chain(SOAPY_SDR_TX, channel, txNext) * turned(-residual / rate * txStart);
        std::complex<double> carrier = turned(carrierError() * txNext), step = std::polar(1.0, 2 * M_PI * carrierError());
        for (Ticks n = 0; n < count; n++, carrier *= step) {
            filter.push_back(samples[n]);
            float up = std::min(1.f, float(txNext + n - txStart + 1) / (p.ramp + p.tail));
            air.send(first + channel, txNext + n + p.loopDelay - p.tail, filter.front() * gain * Sample(carrier) * (p.ramp ? up * up : 1));
            filter.pop_front();
        }
    }

public:
    explicit Bench(const Kwargs &given)
        : args(given), p(profile(text("profile"))), flawless(text("profile").empty()), air(text("air"), number("ports", 1), flawless ? 2.5e8 : 2e9) {
        if (text("driver") != p.driver) throw std::runtime_error("no such device");
        first = number("first", 0), channels = number("channels", flawless ? air.ports : 2), random.seed(first + 1);
        p.loopDelay = number("loop", p.loopDelay), p.tail = number("tail", p.tail);
        if (text("restart") == "never") p.afterOverflow = AfterOverflow::stops;
        overflowAt = number("overflow", 1e18), offsetNs = 1'234'567'000LL * (first + 1);
        for (int d : {SOAPY_SDR_TX, SOAPY_SDR_RX})
            for (int c = 0; c < channels; c++) chains[d].push_back({0, anyPhase(), d == SOAPY_SDR_RX ? "RX2" : "TX/RX", {}});
        std::normal_distribution<float> normal;
        for (float size = number("noise", 0); noise.size() < (size ? 1 << 18 : 1);) noise.push_back(size * Sample(normal(random), normal(random)));
    }

    size_t getNumChannels(int) const override { return chains[0].size(); }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{p.leastRate, p.mostRate}}; }
    void setSampleRate(int, size_t, double value) override {
        if (p.driver != "uhd" && (value < p.leastRate || value > p.mostRate)) throw std::runtime_error("Invalid operation or parameter");
        value = std::clamp(value, p.leastRate, p.mostRate);
        rate = flawless ? 1000 * std::round(value / 1000) : p.clockRate ? p.clockRate / std::round(p.clockRate / value) : value;
    }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int d, size_t c, double value, const Kwargs &tune) override {
        log("frequency", d, c, frequency = std::min(value, 6e9));
        for (auto &[key, given] : tune) log("tune", d, c, key + "=" + given);
        loOffset = p.driver == "bladerf" ? 0 : ::number(tune, "OFFSET", 0);
        residual = p.residual && ::text(tune, "BB") != "0" ? p.residual + loOffset : 0;
    }
    double getFrequency(int, size_t) const override { return frequency; }
    double getFrequency(int, size_t, const std::string &name) const override { return name == "RF" ? frequency + loOffset : -loOffset; }
    SoapySDR::Range getGainRange(int d, size_t) const override { return d == SOAPY_SDR_TX ? SoapySDR::Range(0, p.mostTxGain) : SoapySDR::Range(p.leastRxGain, p.mostRxGain); }
    void setGain(int d, size_t c, double value) override { log("gain", d, c, chains[d][c].gain = std::clamp(value, getGainRange(d, c).minimum(), getGainRange(d, c).maximum())); }
    bool hasGainMode(int d, size_t) const override { return d == SOAPY_SDR_RX; }
    void setGainMode(int d, size_t c, bool automatic) override { log("automatic", d, c, automatic); }
    void setBandwidth(int d, size_t c, double value) override { log("bandwidth", d, c, value); }
    void writeSetting(const std::string &key, const std::string &value) override { log("setting", SOAPY_SDR_RX, 0, key + "=" + value); }
    std::vector<std::string> listAntennas(int d, size_t) const override {
        if (!flawless && !p.switches) return {d == SOAPY_SDR_TX ? "TX" : "RX"};
        return d == SOAPY_SDR_TX ? std::vector<std::string>{"TX/RX"} : std::vector<std::string>{"TX/RX", "RX2"};
    }
    void setAntenna(int d, size_t c, const std::string &name) override {
        auto names = listAntennas(d, c);
        if (std::find(names.begin(), names.end(), name) == names.end()) throw std::runtime_error("unknown antenna");
        log("antenna", d, c, chains[d][c].antenna = name);
    }

    void setClockSource(const std::string &source) override { referenced = source != "internal"; }
    std::vector<std::string> listSensors() const override { return p.driver == "uhd" ? std::vector<std::string>{"ref_locked"} : std::vector<std::string>{}; }
    std::string readSensor(const std::string &) const override { return referenced && text("ref") != "none" ? "true" : "false"; }
    bool hasHardwareTime(const std::string &what) const override { return text("clock") != "none" && (what.empty() || p.hasPulse); }
    void setHardwareTime(long long timeNs, const std::string &what) override {
        if (what == "PPS" && !p.hasPulse) throw std::invalid_argument("unknown argument");
        if (what == "PPS" && text("pps") != "none") setAtNs = (air.ns() / pulseNs() + 1) * pulseNs(), setToNs = timeNs;
    }
    long long getHardwareTime(const std::string &what) const override {
        long long time = air.ns();
        if (what == "PPS" && !p.hasPulse) throw std::invalid_argument("unknown argument");
        if (p.clockNeedsStream && !running) return 0;
        if (setAtNs && time >= setAtNs) offsetNs = setToNs - setAtNs, setAtNs = 0;
        if (what != "PPS") return stamp(ticks(time));
        return text("pps") == "none" ? 0 : time / pulseNs() * pulseNs() + offsetNs;
    }

    SoapySDR::Stream *setupStream(int d, const std::string &format, const std::vector<size_t> &used, const Kwargs &stream) override {
        if (format != "CF32") throw std::runtime_error("unknown format");
        for (auto &[key, given] : stream) log("stream", d, 0, key + "=" + given);
        channels = used.size(), packet[d] = number("mtu", p.packet);
        if (p.driver == "uhd") packet[d] = std::min<double>(packet[d], ::number(stream, "spp", 1e9));
        if (p.driver == "bladerf") packet[d] = 1024 * std::ceil(::number(stream, "buflen", p.packet) / 1024), stamped = channels == 1 || ::text(stream, "meta") == "meta";
        if (p.driver == "lime" && ::number(stream, "latency", 0.5) == 0) packet[d] = 1020 / channels;
        if (!flawless && d == SOAPY_SDR_RX) rxRoom = packet[d] * (p.driver == "uhd" ? number("num_recv_frames", 16) : 128);
        return reinterpret_cast<SoapySDR::Stream *>(packet + d);
    }
    size_t getStreamMTU(SoapySDR::Stream *stream) const override { return *reinterpret_cast<int *>(stream); }
    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t) override {
        if (p.clockNeedsStream && !running) offsetNs = -air.ns();
        running = true;
        if (reinterpret_cast<int *>(stream) != packet + SOAPY_SDR_RX) return 0;
        if (!(flags & SOAPY_SDR_HAS_TIME)) return SOAPY_SDR_STREAM_ERROR;  // as a multi-channel USRP does
        restartReceiver(unstamp(timeNs) + Ticks(number("lag", 0)), 0);
        lateStart = rxNext <= now(), rxStart = rxStart < 0 ? rxNext : rxStart;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (reinterpret_cast<int *>(stream) == packet + SOAPY_SDR_RX) receiving = false;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs, long timeoutUs) override {
        Ticks size = packet[SOAPY_SDR_RX], done = rxNext - rxStart, count = p.driver == "uhd" ? wanted : std::min<Ticks>(wanted, size);
        if (done >= number("die", 1e18)) return SOAPY_SDR_STREAM_ERROR;
        if (receiving && lateStart) return receiving = false, p.driver == "uhd" ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_TIME_ERROR;
        if (receiving && (done >= overflowAt || now() - rxNext > rxRoom)) {
            if (done >= overflowAt) overflowAt = done + number("every", 1e18);
            rxNext = flawless ? rxNext + LOST : std::max(rxNext + LOST, now());
            if (p.afterOverflow == AfterOverflow::restartsOffGrid) restartReceiver(now() + Ticks(0.01 * rate), 0.43);
            receiving = p.afterOverflow != AfterOverflow::stops;
            return p.afterOverflow == AfterOverflow::goesOnSilently ? 0 : SOAPY_SDR_OVERFLOW;
        }
        if (!receiving || done >= number("hang", 1e18)) return air.waitUntil(air.ns() + 1000 * timeoutUs, timeoutUs), SOAPY_SDR_TIMEOUT;
        count = std::min(count, overflowAt - done);
        Ticks whole = flawless ? rxNext + count : rxBegan + (rxNext - rxBegan + count + size - 1) / size * size;
        if (!air.waitUntil(ns(whole + 4), timeoutUs)) return SOAPY_SDR_TIMEOUT;
        for (int channel = 0; channel < channels; channel++) hear(channel, static_cast<Sample *>(buffers[channel]), count);
        flags = !stamped || (text("stamps") == "sparse" && reads++ % 3) ? 0 : SOAPY_SDR_HAS_TIME;
        timeNs = flags ? stamp(rxNext + (text("stamps") == "coarse" && reads++ % 2)) + std::llround(1e9 * fraction / rate) : 0;
        rxNext += count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long timeNs, long) override {
        if (inBurst == bool(flags & SOAPY_SDR_HAS_TIME)) return SOAPY_SDR_STREAM_ERROR;  // a time on the first piece only
        if (!inBurst) {
            txStart = txNext = stamped ? unstamp(timeNs) : now() + 1;
            dropping = ++bursts == number("late", -1) || txNext <= now() || txNext < txFree;
            if (dropping && p.driver == "bladerf") return SOAPY_SDR_TIME_ERROR;
            if (dropping) report(SOAPY_SDR_TIME_ERROR);
        } else if (!dropping && (bursts == number("underflow", -1) || txNext <= now())) {
            dropping = true;
            report(SOAPY_SDR_UNDERFLOW);
        }
        Ticks size = packet[SOAPY_SDR_TX], count = std::min<Ticks>(offered, size);
        for (int channel = 0; channel < channels && !dropping; channel++) radiate(channel, static_cast<const Sample *>(buffers[channel]), count);
        txNext += count;
        inBurst = !(count == Ticks(offered) && (flags & SOAPY_SDR_END_BURST));
        if (!inBurst && !dropping) txFree = p.padsBursts ? txStart + (txNext - txStart + size - 1) / size * size : txNext;
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &timeNs, long) override {
        if (p.idleUnderflows && now() > std::max(txNext, idleReported) + 0.1 * rate) idleReported = now(), report(SOAPY_SDR_UNDERFLOW);
        if (reports.empty()) return SOAPY_SDR_TIMEOUT;
        auto [code, time] = reports.front();
        reports.pop_front();
        flags = SOAPY_SDR_HAS_TIME, timeNs = stamp(time);
        return code;
    }
};

// Without a serial, the driver's first device.
static SoapySDR::KwargsList find(const Kwargs &args) {
    if (text(args, "driver") == "bench") return {args};
    std::ifstream devices(getenv("BENCH_DEVICES") ? getenv("BENCH_DEVICES") : "");
    for (std::string serial, keys; devices >> serial >> keys;) {
        Kwargs found = SoapySDR::KwargsFromString(keys + ",serial=" + serial);
        if (profile(text(found, "profile")).driver == text(args, "driver") && (!args.count("serial") || args.at("serial") == serial)) return {found};
    }
    return {};
}
static SoapySDR::Device *make(const Kwargs &args) { return new Bench(args); }
static SoapySDR::Registry bench("bench", find, make, SOAPY_SDR_ABI_VERSION), uhd("uhd", find, make, SOAPY_SDR_ABI_VERSION),
    bladerf("bladerf", find, make, SOAPY_SDR_ABI_VERSION), lime("lime", find, make, SOAPY_SDR_ABI_VERSION);
