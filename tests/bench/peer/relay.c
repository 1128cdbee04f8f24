// The least that a FUSE daemon can do for a round trip: it passes on the same
// three ioctls as binderfuse, copies each payload, and keeps no binder state.
// It takes peer.c's arguments and jobs. The client starts the relay and the
// server itself, in a mount namespace of its own, which takes root.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

// Where a caller's payload is, and where it wants the other side's.
struct exchange { uint64_t out, out_size, in, padding[3]; };
#define CALL _IOWR('r', 1, struct exchange)
#define AWAIT _IOWR('r', 2, struct exchange)
#define REPLY _IOWR('r', 3, struct exchange)
// The relay's one file is mounted over this one.
#define DEVICE "/dev/null"

struct request { struct fuse_in_header header; struct fuse_ioctl_in ioctl; struct exchange exchange; char room[16384]; };

static int fuse;
static char payload[1 << 20];

static void check(int ok, const char *what) {
  if (!ok) {
    perror(what);
    exit(1);
  }
}

static void answer(uint64_t unique, int error, const void *body, size_t size) {
  struct fuse_out_header header = {sizeof header + size, -error, unique};
  check(writev(fuse, (struct iovec[]){{&header, sizeof header}, {(void *)body, size}}, 2) > 0, "answer");
}

struct parked { uint64_t unique; pid_t tid; struct exchange exchange; };

static void finish(struct parked *p) {
  struct { struct fuse_ioctl_out out; struct exchange exchange; } body = {.exchange = p->exchange};
  answer(p->unique, 0, &body, sizeof body);
  p->unique = 0;
}

static void deliver(const struct parked *from, struct parked *to) {
  struct iovec local = {payload, from->exchange.out_size};
  check(process_vm_readv(from->tid, &local, 1, &(struct iovec){(void *)(uintptr_t)from->exchange.out, local.iov_len}, 1, 0) >= 0, "read");
  check(process_vm_writev(to->tid, &local, 1, &(struct iovec){(void *)(uintptr_t)to->exchange.in, local.iov_len}, 1, 0) >= 0, "write");
  finish(to);
}

static void pass_on(const struct request *r) {
  static struct parked caller, server;
  static int undelivered;
  struct parked p = {r->header.unique, r->header.pid, r->exchange};
  if (r->ioctl.cmd == REPLY) {
    deliver(&p, &caller);
    finish(&p);
    return;
  }
  if (r->ioctl.cmd == CALL) caller = p, undelivered = 1;
  else server = p;
  if (undelivered && server.unique) deliver(&caller, &server), undelivered = 0;
}

// Like binderfuse while it is busy, this keeps asking rather than sleep.
static void relay(void) {
  static struct request r;
  for (int idle = 0;;) {
    if (read(fuse, &r, sizeof r) < 0) {
      check(errno == EAGAIN, "relay");
      if (++idle > 1000) usleep(100);
      sched_yield();
      continue;
    }
    idle = 0;
    uint64_t unique = r.header.unique;
    if (r.header.opcode == FUSE_IOCTL) pass_on(&r);
    else if (r.header.opcode == FUSE_INIT) answer(unique, 0, &(struct fuse_init_out){7, 31, .max_write = 4096}, sizeof(struct fuse_init_out));
    else if (r.header.opcode == FUSE_OPEN) answer(unique, 0, &(struct fuse_open_out){0}, sizeof(struct fuse_open_out));
    else if (r.header.opcode == FUSE_INTERRUPT) return; // The client has been killed.
    else answer(unique, ENOSYS, NULL, 0);
  }
}

static void serve(void) {
  int device = open(DEVICE, O_RDWR);
  struct exchange x = {(uintptr_t)payload, 8, (uintptr_t)payload};
  while (ioctl(device, AWAIT, &x) == 0 && ioctl(device, REPLY, &x) == 0) continue;
}

static void start(void (*role)(void)) {
  if (fork() == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    role();
    exit(0);
  }
}

static int set_up(void) {
  char options[128];
  check((fuse = open("/dev/fuse", O_RDWR | O_NONBLOCK)) >= 0, "/dev/fuse");
  snprintf(options, sizeof options, "fd=%d,rootmode=%o,user_id=%d,group_id=%d", fuse, S_IFREG, getuid(), getgid());
  check(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) == 0, "unshare");
  check(mount("relay", DEVICE, "fuse", 0, options) == 0, "mount");
  start(relay);
  close(fuse); // So the relay's end frees whoever waits for it.
  start(serve);
  return open(DEVICE, O_RDWR);
}

static long long now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000000LL + t.tv_nsec;
}

int main(int argc, char **argv) {
  check(argc == 4, "usage");
  int device = strcmp(argv[1], "client") ? -1 : set_up();
  puts("ready");
  fflush(stdout);
  for (int size, calls, kind; scanf("%d %d %d", &size, &calls, &kind) == 3;) {
    long long *times = calloc(calls + 1, sizeof *times);
    times[0] = now();
    for (int i = 1; i <= calls; i++) {
      check(ioctl(device, CALL, &(struct exchange){(uintptr_t)payload, size, (uintptr_t)payload}) == 0, "ioctl");
      times[i] = now();
    }
    for (int i = 1; i <= calls; i++) printf("%lld%c", times[i] - times[i - 1], i < calls ? ' ' : '\n');
    fflush(stdout);
    free(times);
  }
}
