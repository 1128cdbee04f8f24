#define _GNU_SOURCE
#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "../../internal/cbinder/wire.h"

// The ledger is memory that the test shares with every process.
// ledger_unsafe_test.go has the other side.
enum { LEDGER_FD = 3, AMBUSH_FD = 4, MAX_SEATS = 64, MAX_LIVES = 1 << 20, LOOPERS = 2 };
enum { COUNTED_SIGNAL = 40 }; // and the next: they queue, so none may go missing
enum phase { RUN, SETTLE, LEAVE };
enum tally { REPLIED, ONEWAY, WITH_FILES, NESTED, TARGET_DIED, NO_SPACE, INTERRUPTED, TALLIES };

// A seat is held by one process after another. Each is a life.
struct seat {
    _Atomic uint32_t life;    // set once the process takes calls
    _Atomic uint32_t settled; // it has made its last call
    _Atomic uint32_t steps;
    _Atomic uint32_t signals;
    _Atomic uint32_t tids[1 + LOOPERS];
};

struct ledger {
    _Atomic uint64_t tallies[TALLIES];
    _Atomic uint32_t phase;
    _Atomic uint32_t ambush; // the next sender of a file names its target on AMBUSH_FD
    struct seat seats[MAX_SEATS];
    _Atomic uint32_t doomed[MAX_LIVES]; // set before the kill
};

extern struct ledger *ledger;

// registry.c

void run_registry(void);
void register_seat(uint32_t seat, uint32_t life);
// look_up returns the life in a seat and takes a count on its handle, or returns 0.
uint32_t look_up(uint32_t seat, uint32_t *handle);
