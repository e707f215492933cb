/* Interface: memory shared with the track. */

volatile uint8_t request[ROUTES];     /* in: not zero while the route is wanted */
volatile uint8_t sen[SENSORS];        /* in: LOW or HIGH */
volatile uint8_t actsig[SIGNALS];     /* in: STOP or GO, as the signal shows */
volatile uint8_t actpt[POINT_SLOTS];  /* in: STRAIGHT or TURN, as the point lies */
volatile uint8_t reqsig[SIGNALS];     /* out: STOP or GO */
volatile uint8_t reqpt[POINT_SLOTS];  /* out: STRAIGHT or TURN */
volatile uint8_t failure;             /* out: 1 once a signal or point has missed its deadline */

/* Shadow variables: the processing phase sees these and never the interface. */

bool requested[ROUTES];
bool sensor_high[SENSORS];
bool signal_at_go[SIGNALS], signal_to_go[SIGNALS];
bool point_at_turn[POINT_SLOTS], point_to_turn[POINT_SLOTS];
bool any_failed;

/* State. All of it starts as zero. */

enum { FREE, RESERVED, ALLOCATED, OCCUPIED };
uint8_t phase[ROUTES];
bool sensor_was_high[SENSORS], tram_passes[SENSORS];
uint8_t signal_waited[SIGNALS], point_waited[POINT_SLOTS];
bool signal_failed[SIGNALS], point_failed[POINT_SLOTS];

/* Input phase */

static void read_inputs(void)
{
    for (int r = 0; r < ROUTES; r++)
        requested[r] = request[r] != 0;
    for (int g = 0; g < SENSORS; g++)
        sensor_high[g] = sen[g] != LOW;
    for (int s = 0; s < SIGNALS; s++)
        signal_at_go[s] = actsig[s] != STOP;
    for (int p = 0; p < POINTS; p++)
        point_at_turn[p] = actpt[p] != STRAIGHT;
}

/* Processing phase */

static void detect_trams(void)
{
    for (int g = 0; g < SENSORS; g++) {
        tram_passes[g] = sensor_high[g] && !sensor_was_high[g];
        sensor_was_high[g] = sensor_high[g];
    }
}

/* A signal or point that misses its deadline stays failed, and no route that needs it is cleared. */
static void watch_deadlines(void)
{
    for (int s = 0; s < SIGNALS; s++) {
        if (signal_at_go[s] == signal_to_go[s])
            signal_waited[s] = 0;
        else if (signal_waited[s] < SIGNAL_DEADLINE)
            signal_waited[s]++;
        else
            signal_failed[s] = any_failed = true;
    }
    for (int p = 0; p < POINTS; p++) {
        if (point_at_turn[p] == point_to_turn[p])
            point_waited[p] = 0;
        else if (point_waited[p] < POINT_DEADLINE)
            point_waited[p]++;
        else
            point_failed[p] = any_failed = true;
    }
}

static bool may_reserve(int r)
{
    bool may = requested[r];
    for (int other = 0; other < ROUTES; other++)
        if (conflict[r][other] && phase[other] != FREE)
            may = false;
    return may;
}

static void request_points(int r)
{
    for (int p = 0; p < POINTS; p++) {
        bool turn = route_position[r][p] == TURN;
        if (route_position[r][p] != ANY && point_to_turn[p] != turn) {
            point_to_turn[p] = turn;
            point_waited[p] = 0;
        }
    }
}

static bool points_ready(int r)
{
    bool ready = true;
    for (int p = 0; p < POINTS; p++) {
        bool turn = route_position[r][p] == TURN;
        if (route_position[r][p] != ANY && (point_failed[p] || point_at_turn[p] != turn))
            ready = false;
    }
    return ready;
}

static void advance_route(int r)
{
    if (phase[r] == FREE) {
        if (may_reserve(r)) {
            phase[r] = RESERVED;
            request_points(r);
        }
    } else if (phase[r] == RESERVED) {
        if (points_ready(r))
            phase[r] = ALLOCATED;
    } else if (phase[r] == ALLOCATED) {
        if (tram_passes[route_entry[r]])
            phase[r] = OCCUPIED;
    } else if (tram_passes[route_exit[r]]) {
        phase[r] = FREE;
    }
}

static void request_signal(int s)
{
    bool go = false;
    for (int r = 0; r < ROUTES; r++)
        if (route_signal[r] == s && phase[r] == ALLOCATED && points_ready(r) && !signal_failed[s])
            go = true;
    if (signal_to_go[s] != go) {
        signal_to_go[s] = go;
        signal_waited[s] = 0;
    }
}

/* Output phase */

static void write_outputs(void)
{
    for (int s = 0; s < SIGNALS; s++)
        reqsig[s] = signal_to_go[s] ? GO : STOP;
    for (int p = 0; p < POINTS; p++)
        reqpt[p] = point_to_turn[p] ? TURN : STRAIGHT;
    failure = any_failed;
}

/* One cycle. Call it at a constant rate. */
void controller_step(void)
{
    read_inputs();
    detect_trams();
    watch_deadlines();
    for (int r = 0; r < ROUTES; r++)
        advance_route(r);
    for (int s = 0; s < SIGNALS; s++)
        request_signal(s);
    write_outputs();
}
