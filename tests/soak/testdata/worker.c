// Usage: worker DEVICE SEATS SEAT LIFE SEED
//
// Seat 0 is the registry. In any other, the main thread calls random peers and
// the loopers answer them. The first thing that is wrong ends the process, with
// a line on standard error.
#include "soak.h"

#include <dirent.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>

enum code { PLAIN = 1, FILE_OBJECT, FILE_ARRAY, CALL_BACK, CALLED_BACK, COUNT };
enum { MAX_BODY = 160 << 10, ARRAY_LENGTH = 3 };

// A message is a call or a reply. The checksum covers all that follows it.
struct message {
    union {
        struct flat_binder_object callback;
        struct binder_fd_object file;
        struct {
            uint64_t padding; // Linux takes no parent at offset 0.
            struct binder_buffer_object numbers;
            struct binder_fd_array_object array;
        };
    };
    uint64_t checksum;
    uint32_t from, to; // lives
    uint32_t sequence; // among the oneway calls, or the others, of this pair
    int32_t pid;
    uint64_t value; // the inode of a file, or a count
    uint8_t body[];
};

// An outgoing is a message with room for its body and its objects.
struct outgoing {
    transaction t;
    size_t extra;
    binder_size_t offsets[2];
    int32_t fds[ARRAY_LENGTH + 1];
    struct message *m;
    uint64_t room[(sizeof(struct message) + MAX_BODY) / 8];
};

struct peer {
    uint32_t life, handle;
    uint32_t sent[2]; // by TF_ONE_WAY
};

struct ledger *ledger;
static uint32_t seats, seat, life;
static struct peer peers[MAX_SEATS];
static _Atomic uint32_t received[MAX_LIVES][2];
static int own_file;
static _Thread_local uint64_t random_state;
static _Thread_local bool is_caller;
static uint32_t callbacks;

static uint64_t random_word(void) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return random_state ^ random_state >> 32;
}

static uint32_t below(uint32_t limit) { return (random_word() >> 24) % limit; }

static uint64_t checksum(const struct message *m, size_t size) {
    const uint8_t *at = (const uint8_t *)&m->from, *end = (const uint8_t *)m + size;
    uint64_t sum = size, word;
    for (; end - at >= 8; at += 8) {
        memcpy(&word, at, 8);
        sum = (sum ^ sum >> 29 ^ word) * 0x9e3779b97f4a7c15u;
    }
    while (at < end)
        sum = sum * 257 + *at++;
    return sum;
}

static uint64_t inode_of(int fd) {
    struct stat info;
    require(fstat(fd, &info) == 0, "descriptor %d: %m", fd);
    return info.st_ino;
}

static void attach(struct outgoing *o, enum code code) {
    struct message *m = o->m;
    o->offsets[0] = 0;
    o->t.offsets_size = sizeof o->offsets[0];
    switch (code) {
    case CALL_BACK: // A new object each time, so that nodes come and go.
        m->callback = (struct flat_binder_object){
            .hdr.type = BINDER_TYPE_BINDER, .flags = 19, .binder = MAX_LIVES + m->sequence};
        break;
    case FILE_OBJECT:
        m->file = (struct binder_fd_object){.hdr.type = BINDER_TYPE_FD, .fd = own_file};
        m->value = inode_of(own_file);
        break;
    case FILE_ARRAY:
        for (int i = 0; i < ARRAY_LENGTH; i++)
            o->fds[i] = own_file;
        m->numbers = (struct binder_buffer_object){
            .hdr.type = BINDER_TYPE_PTR, .buffer = (uintptr_t)o->fds, .length = sizeof o->fds};
        m->array = (struct binder_fd_array_object){.hdr.type = BINDER_TYPE_FDA, .num_fds = ARRAY_LENGTH};
        m->value = inode_of(own_file);
        o->offsets[0] = offsetof(struct message, numbers);
        o->offsets[1] = offsetof(struct message, array);
        o->t.offsets_size = sizeof o->offsets;
        o->extra = sizeof o->fds;
        break;
    default:
        o->t.offsets_size = 0;
    }
}

static void compose(struct outgoing *o, enum code code, uint32_t to, uint32_t sequence, uint64_t value) {
    uint32_t luck = below(1000);
    size_t body = below(luck == 0 ? MAX_BODY : luck < 30 ? 16 << 10 : 256);
    o->m = (struct message *)o->room;
    *o->m = (struct message){.from = life, .to = to, .sequence = sequence, .pid = getpid(), .value = value};
    for (size_t i = 0; i < (body + 7) / 8; i++)
        o->room[sizeof *o->m / 8 + i] = random_word();
    o->extra = 0;
    o->t = (transaction){
        .code = code,
        .flags = TF_ACCEPT_FDS | (below(16) ? 0 : TF_CLEAR_BUF),
        .data_size = sizeof *o->m + body,
        .data.ptr = {(uintptr_t)o->m, (uintptr_t)o->offsets},
    };
    attach(o, code);
    o->m->checksum = checksum(o->m, o->t.data_size);
}

// inspect checks a message and the files in it, and closes those that the driver will not.
static const struct message *inspect(const transaction *t) {
    const struct message *m = (const struct message *)(uintptr_t)t->data.ptr.buffer;
    require(t->data_size >= sizeof *m && m->checksum == checksum(m, t->data_size),
            "a corrupt message of %zu bytes, code %u", (size_t)t->data_size, t->code);
    require(m->to == life, "a message for life %u", m->to);
    if (t->code == FILE_OBJECT) {
        require(inode_of(m->file.fd) == m->value, "the wrong file from life %u", m->from);
        close(m->file.fd);
    }
    for (int i = 0; t->code == FILE_ARRAY && i < ARRAY_LENGTH; i++)
        require(inode_of(((int32_t *)(uintptr_t)m->numbers.buffer)[i]) == m->value,
                "the wrong file in an array from life %u", m->from);
    return m;
}

// excuse accepts a failure only if the target was killed, or a buffer was full.
static void excuse(struct outcome outcome, uint32_t target) {
    require(outcome.word == BR_DEAD_REPLY || outcome.word == BR_FAILED_REPLY, "a call ended with %#x", outcome.word);
    struct binder_extended_error error;
    require(ioctl(device, BINDER_GET_EXTENDED_ERROR, &error) == 0, "BINDER_GET_EXTENDED_ERROR: %m");
    if (outcome.word == BR_FAILED_REPLY && error.param == -ENOSPC) {
        ledger->tallies[NO_SPACE]++;
        return;
    }
    require(ledger->doomed[target], "a call to the living %u ended with %#x, errno %d", target, outcome.word, -error.param);
    ledger->tallies[TARGET_DIED]++;
}

// conclude checks that a call got its own reply, and returns the value in it.
static uint64_t conclude(struct outcome outcome, const struct message *sent) {
    if (outcome.word != BR_REPLY) {
        excuse(outcome, sent->to);
        return UINT64_MAX;
    }
    const struct message *m = inspect(&outcome.reply);
    require(m->from == sent->to && m->sequence == sent->sequence, "call %u to life %u got the reply to %u from %u",
            sent->sequence, sent->to, m->sequence, m->from);
    uint64_t value = m->value;
    free_buffer(&outcome.reply);
    ledger->tallies[REPLIED]++;
    return value;
}

static void serve(const transaction *t) {
    const struct message *m = inspect(t);
    uint32_t from = m->from, sequence = m->sequence, oneway = t->flags & TF_ONE_WAY;
    require(t->sender_pid == (oneway ? 0 : m->pid) || (t->sender_pid == 0 && ledger->doomed[from]),
            "sender_pid is %d for a call from %d", t->sender_pid, m->pid);
    if (t->code == CALLED_BACK) {
        require(is_caller, "a nested call missed the waiting thread");
        callbacks++;
    } else {
        require(!is_caller, "a call went to a thread that awaits a reply");
        uint32_t expected = ++received[from][oneway];
        require(sequence == expected, "call %u from life %u came in place of %u (oneway: %u)", sequence, from, expected, oneway);
    }
    struct outgoing o;
    if (t->code == CALL_BACK) {
        compose(&o, CALLED_BACK, from, sequence, 0);
        o.t.target.handle = m->callback.handle;
        conclude(call(&o.t, 0), o.m);
    }
    free_buffer(t);
    if (oneway) {
        ledger->tallies[ONEWAY]++;
        return;
    }
    compose(&o, t->code == FILE_OBJECT ? FILE_OBJECT : PLAIN, from, sequence, received[from][TF_ONE_WAY]);
    send_reply(&o.t, 0);
}

static void mourn(binder_uintptr_t dead) { require(ledger->doomed[dead], "a death notice for the living %u", (unsigned)dead); }

// reach makes sure that we hold the latest life in a seat, if it has had one.
static struct peer *reach(uint32_t other) {
    struct peer *p = &peers[other];
    if (p->life >= ledger->seats[other].life)
        return p->life ? p : NULL;
    if (p->life)
        put_command(BC_RELEASE, &p->handle);
    *p = (struct peer){0};
    p->life = look_up(other, &p->handle);
    require(p->life, "the registry has lost seat %u", other);
    put_command(BC_REQUEST_DEATH_NOTIFICATION, &(struct binder_handle_cookie){p->handle, p->life});
    return p;
}

static uint64_t call_peer(struct peer *p, enum code code, uint32_t oneway) {
    struct outgoing o;
    compose(&o, code, p->life, p->sent[oneway] + 1, 0);
    o.t.target.handle = p->handle;
    o.t.flags |= oneway;
    uint32_t callbacks_before = callbacks;
    struct outcome outcome = call(&o.t, o.extra);
    p->sent[oneway] += outcome.accepted;
    ledger->seats[seat].steps++;
    require(callbacks - callbacks_before <= (code == CALL_BACK), "called back too often");
    ledger->tallies[NESTED] += callbacks - callbacks_before;
    ledger->tallies[WITH_FILES] += outcome.accepted && (code == FILE_OBJECT || code == FILE_ARRAY);
    return oneway && outcome.accepted ? 0 : conclude(outcome, o.m);
}

static void call_at_random(void) {
    uint32_t other = 1 + below(seats), luck = below(400);
    struct peer *p = other == seat ? NULL : reach(other);
    if (!p) {
        sched_yield();
        return;
    }
    enum code code = luck == 0 ? FILE_ARRAY : luck < 4 ? FILE_OBJECT : luck < 20 ? CALL_BACK : PLAIN;
    if (luck < 4 && atomic_exchange(&ledger->ambush, 0))
        require(write(AMBUSH_FD, &(uint8_t){other}, 1) == 1, "write: %m");
    call_peer(p, code, code != CALL_BACK && below(4) == 0 ? TF_ONE_WAY : 0);
}

// settle waits until every peer has had all our oneway calls.
static void settle(void) {
    for (uint32_t other = 1; other <= seats; other++) {
        struct peer *p = other == seat ? NULL : reach(other);
        while (p && call_peer(p, COUNT, 0) != p->sent[TF_ONE_WAY])
            usleep(1000);
    }
    flush();
    ledger->seats[seat].settled = 1;
}

static int count_descriptors(void) {
    DIR *dir = opendir("/proc/self/fd");
    require(dir, "opendir: %m");
    int count = 0;
    while (readdir(dir))
        count++;
    closedir(dir);
    return count;
}

static void on_signal(int number) { ledger->seats[seat].signals++; }

static void count_interrupt(void) { ledger->tallies[INTERRUPTED]++; }

static uint64_t seed;
static pthread_barrier_t started;

static void enter(int index) {
    random_state = (seed * MAX_LIVES + life) * (1 + LOOPERS) + index;
    ledger->seats[seat].tids[index] = gettid();
    pthread_barrier_wait(&started);
}

static void *looper(void *index) {
    enter((intptr_t)index);
    loop();
}

static void run_worker(void) {
    on_call = serve, on_death = mourn, is_caller = true;
    sigaction(COUNTED_SIGNAL, &(struct sigaction){.sa_handler = on_signal}, NULL);
    sigaction(COUNTED_SIGNAL + 1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART}, NULL);
    own_file = memfd_create("soak", 0);
    int descriptors = count_descriptors();
    pthread_barrier_init(&started, NULL, 1 + LOOPERS);
    for (intptr_t i = 1; i <= LOOPERS; i++)
        require(pthread_create(&(pthread_t){0}, NULL, looper, (void *)i) == 0, "cannot start a thread");
    enter(0);
    register_seat(seat, life);
    ledger->seats[seat].life = life;
    while (ledger->phase == RUN)
        call_at_random();
    settle();
    // The test's patience bounds this. A looper may yet have an array to free.
    while (ledger->phase != LEAVE || count_descriptors() != descriptors)
        usleep(10000);
}

int main(int argc, char **argv) {
    require(argc == 6, "wrong arguments");
    seats = atoi(argv[2]), seat = atoi(argv[3]), life = atoi(argv[4]), seed = strtoull(argv[5], NULL, 10);
    snprintf(log_prefix, sizeof log_prefix, "seat %u, life %u, ", seat, life);
    ledger = mmap(NULL, sizeof *ledger, PROT_READ | PROT_WRITE, MAP_SHARED, LEDGER_FD, 0);
    require(ledger != MAP_FAILED, "mmap: %m");
    on_interrupt = count_interrupt;
    connect_to(argv[1]);
    if (seat == 0)
        run_registry();
    run_worker();
}
