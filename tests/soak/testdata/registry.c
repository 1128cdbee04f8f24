// The context manager, which knows the latest life in each seat, and its client.
#include "soak.h"

#include <sys/ioctl.h>

enum { REGISTER = 1, LOOK_UP };

struct entry {
    struct flat_binder_object object;
    uint32_t seat, life;
};

static struct entry entries[MAX_SEATS];

static transaction carrying(uint32_t code, const struct entry *e) {
    static const binder_size_t offset = 0;
    return (transaction){
        .code = code,
        .data_size = sizeof *e,
        .offsets_size = e->life ? sizeof offset : 0,
        .data.ptr = {(uintptr_t)e, (uintptr_t)&offset},
    };
}

static struct entry entry_in(const transaction *t) { return *(struct entry *)(uintptr_t)t->data.ptr.buffer; }

static void serve(const transaction *t) {
    struct entry asked = entry_in(t), *held = &entries[asked.seat];
    if (t->code == REGISTER && asked.life > held->life) {
        put_command(BC_ACQUIRE, &asked.object.handle);
        if (held->life)
            put_command(BC_RELEASE, &held->object.handle);
        *held = asked;
    }
    free_buffer(t);
    transaction answer = carrying(0, t->code == LOOK_UP ? held : &(struct entry){0});
    send_reply(&answer, 0);
}

void run_registry(void) {
    require(ioctl(device, BINDER_SET_CONTEXT_MGR, &(int32_t){0}) == 0, "BINDER_SET_CONTEXT_MGR: %m");
    on_call = serve;
    ledger->seats[0].life = 1;
    loop();
}

static struct entry ask(uint32_t code, struct entry question) {
    transaction t = carrying(code, &question);
    struct outcome outcome = call(&t, 0);
    require(outcome.word == BR_REPLY, "the registry answered %#x", outcome.word);
    struct entry answer = entry_in(&outcome.reply);
    if (answer.life)
        put_command(BC_ACQUIRE, &answer.object.handle);
    free_buffer(&outcome.reply);
    return answer;
}

void register_seat(uint32_t seat, uint32_t life) {
    struct flat_binder_object object = {
        .hdr.type = BINDER_TYPE_BINDER, .flags = FLAT_BINDER_FLAG_ACCEPTS_FDS | 19, .binder = life};
    ask(REGISTER, (struct entry){object, seat, life});
}

uint32_t look_up(uint32_t seat, uint32_t *handle) {
    struct entry found = ask(LOOK_UP, (struct entry){.seat = seat});
    *handle = found.object.handle;
    return found.life;
}
