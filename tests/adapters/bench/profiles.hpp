// What the test driver copies of each device. docs/devices.md says where each habit was read.
#pragma once
#include <stdexcept>
#include <string>

enum class AfterOverflow { goesOn, goesOnSilently, restartsOffGrid, stops };

struct Profile {
    std::string driver = "bench";
    double leastRate = 0, mostRate = 1e9, clockRate = 0;  // a rate must divide the clock's, if there is one
    double mostTxGain = 100, leastRxGain = -100, mostRxGain = 100;
    int loopDelay = 0, tail = 0, ramp = 0;  // samples: in all; left in the filters; while the amplifier comes up
    double residual = 0;                    // Hz that tuning leaves to a digital oscillator, which restarts with a burst
    bool switches = false;                  // a channel that sends, even zeros, listens on RX2
    int packet = 1000;
    bool padsBursts = false, idleUnderflows = false, clockNeedsStream = false, hasPulse = true;
    AfterOverflow afterOverflow = AfterOverflow::goesOn;
};

inline Profile profile(const std::string &name) {
    Profile p;
    if (name.empty()) return p;
    p.tail = 17, p.ramp = 16, p.leastRxGain = 0;
    if (name == "b210" || name == "x310") {
        p.driver = "uhd", p.switches = true, p.afterOverflow = AfterOverflow::restartsOffGrid;
        if (name == "b210")
            p.leastRate = 10e3, p.mostRate = 30.72e6, p.mostTxGain = 89.75, p.mostRxGain = 76, p.loopDelay = 160, p.residual = 1.19, p.packet = 2040;
        else  // its residual depends on the daughterboard; this one is large on purpose
            p.leastRate = 200e6 / 1024, p.mostRate = p.clockRate = 200e6, p.mostTxGain = 31.5, p.mostRxGain = 37.5, p.loopDelay = 45, p.residual = 732.6, p.packet = 1996;
    } else if (name == "bladerf") {
        p.driver = name, p.leastRate = 520'834, p.mostRate = 61.44e6, p.mostTxGain = 66, p.leastRxGain = -15, p.mostRxGain = 60;
        p.loopDelay = 27, p.packet = 4096, p.padsBursts = true, p.hasPulse = false;
    } else if (name == "lime") {
        p.driver = name, p.leastRate = 100e3, p.mostRate = 61.44e6, p.mostTxGain = 64, p.leastRxGain = -12, p.mostRxGain = 61;
        p.loopDelay = 102, p.packet = 2040, p.padsBursts = p.idleUnderflows = p.clockNeedsStream = true, p.hasPulse = false;
        p.afterOverflow = AfterOverflow::goesOnSilently;
    } else
        throw std::runtime_error("no profile " + name);
    return p;
}
