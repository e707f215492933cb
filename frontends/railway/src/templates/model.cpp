// The interface between the two modules. A write becomes visible one cycle later.
struct Wires {
    sc_vector<sc_signal<bool>> request{"request", ROUTES}, sen{"sen", SENSORS};
    sc_vector<sc_signal<bool>> actsig{"actsig", SIGNALS}, actpt{"actpt", POINT_SLOTS};
    sc_vector<sc_signal<bool>> reqsig{"reqsig", SIGNALS}, reqpt{"reqpt", POINT_SLOTS};
};

// Runs controller.c once a cycle.
struct Controller : sc_module {
    SC_HAS_PROCESS(Controller);
    sc_in<bool> clock{"clock"};
    Wires &wires;

    Controller(sc_module_name name, Wires &wires) : sc_module(name), wires(wires)
    {
        SC_METHOD(cycle);
        sensitive << clock.pos();
        dont_initialize();
    }

    void cycle()
    {
        for (int r = 0; r < ROUTES; r++)
            request[r] = wires.request[r].read();
        for (int g = 0; g < SENSORS; g++)
            sen[g] = wires.sen[g].read();
        for (int s = 0; s < SIGNALS; s++)
            actsig[s] = wires.actsig[s].read();
        for (int p = 0; p < POINTS; p++)
            actpt[p] = wires.actpt[p].read();
        controller_step();
        for (int s = 0; s < SIGNALS; s++)
            wires.reqsig[s].write(reqsig[s] != STOP);
        for (int p = 0; p < POINTS; p++)
            wires.reqpt[p].write(reqpt[p] != STRAIGHT);
    }
};

// Moves trams, signals and points at random within the rules, and watches the safety conditions.
struct Track : sc_module {
    SC_HAS_PROCESS(Track);
    sc_in<bool> clock{"clock"};
    Wires &wires;
    std::mt19937 random;
    State now{};
    unsigned long cycles = 0, passages = 0;
    bool violated = false;

    Track(sc_module_name name, Wires &wires, unsigned seed) : sc_module(name), wires(wires), random(seed)
    {
        SC_METHOD(cycle);
        sensitive << clock.pos();
        dont_initialize();
    }

    void cycle()
    {
        for (int s = 0; s < SIGNALS; s++)
            now[signal_command[s]] = wires.reqsig[s].read();
        for (int p = 0; p < POINTS; p++)
            now[point_command[p]] = wires.reqpt[p].read();
        for (int choice : choices)
            now[choice] = random() % 2;
        State next = now;
        std::array<bool, ROUTES> awaited;
        if (const char *condition = track_step(now, next, awaited)) {
            std::cout << "cycle " << cycles << ": violated " << condition << "\n";
            violated = true;
            sc_stop();
            return;
        }
        // Only a tram frees a route, so one that is reserved for no tram would block its rivals for good.
        for (int r = 0; r < ROUTES; r++)
            wires.request[r].write(awaited[r] && random() % 8 == 0);
        for (int g = 0; g < SENSORS; g++) {
            passages += next[sensor_state[g]] && !now[sensor_state[g]];
            wires.sen[g].write(next[sensor_state[g]]);
        }
        for (int s = 0; s < SIGNALS; s++)
            wires.actsig[s].write(next[signal_state[s]]);
        for (int p = 0; p < POINTS; p++)
            wires.actpt[p].write(next[point_state[p]]);
        now = next;
        cycles++;
    }
};

// Arguments: the number of cycles, and a seed.
int sc_main(int argc, char *argv[])
{
    unsigned long cycles = argc > 1 ? std::strtoul(argv[1], nullptr, 10) : 10000;
    unsigned seed = argc > 2 ? std::strtoul(argv[2], nullptr, 10) : 1;
    sc_clock clock("clock", 1, SC_MS);
    Wires wires;
    Controller controller("controller", wires);
    Track track("track", wires, seed);
    controller.clock(clock);
    track.clock(clock);
    sc_start(static_cast<double>(cycles), SC_MS);
    std::cout << track.cycles << " cycles, " << track.passages << " sensor passages, "
              << (track.violated ? "a condition violated" : "no condition violated") << ", "
              << (failure ? "a deadline missed" : "no deadline missed") << "\n";
    return track.violated || failure;
}
