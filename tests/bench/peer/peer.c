// One end of a measured conversation, over binder or over the socket on descriptor 3.
//
//   peer server|client|bystander DEVICE|socket NUMBER
//
// Each prints a line when it is ready. A client then takes jobs on its input,
// "SIZE CALLS KIND", and for each prints the nanoseconds that every call took.
#include <errno.h>
#include <fcntl.h>
#include <linux/android/binder.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

// These agree with session.go.
enum { REGISTER = 1, LOOK_UP, KEEP, SERVE = 1 };
enum { ROUND_TRIP, ONEWAY, WITH_DESCRIPTOR, UNRELATED_OPEN };
enum { SYSTEM_STABILITY = 0x0c, SOCKET = 3, BYSTANDER_THREADS = 10, BYSTANDER_OBJECTS = 100 };

static int device = -1;
static char payload[1 << 20];
static uint64_t served;

static void check(int ok, const char *what) {
  if (!ok) {
    perror(what);
    exit(1);
  }
}

static __thread struct {
  char out[8192], in[256];
  size_t out_size, in_size, in_at;
} stream;

static void put(uint32_t command, const void *data) {
  memcpy(stream.out + stream.out_size, &command, 4);
  memcpy(stream.out + stream.out_size + 4, data, _IOC_SIZE(command));
  stream.out_size += 4 + _IOC_SIZE(command);
}

static void exchange(void) {
  struct binder_write_read io = {
      .write_size = stream.out_size, .write_buffer = (uintptr_t)stream.out,
      .read_size = sizeof stream.in, .read_buffer = (uintptr_t)stream.in};
  while (ioctl(device, BINDER_WRITE_READ, &io) < 0) check(errno == EINTR, "ioctl");
  stream.out_size = stream.in_at = 0;
  stream.in_size = io.read_consumed;
}

static struct binder_transaction_data await(uint32_t wanted) {
  for (;;) {
    if (stream.in_at == stream.in_size) exchange();
    uint32_t word;
    struct binder_transaction_data data = {0};
    memcpy(&word, stream.in + stream.in_at, 4);
    memcpy(&data, stream.in + stream.in_at + 4, _IOC_SIZE(word));
    stream.in_at += 4 + _IOC_SIZE(word);
    check(word != BR_DEAD_REPLY && word != BR_FAILED_REPLY, "transaction");
    if (word == BR_INCREFS) put(BC_INCREFS_DONE, &data);
    if (word == BR_ACQUIRE) put(BC_ACQUIRE_DONE, &data);
    if (word == wanted) return data;
  }
}

static void send_data(uint32_t command, uint32_t handle, uint32_t flags, const void *data, size_t size) {
  put(command, &(struct binder_transaction_data){
      .target.handle = handle, .code = SERVE, .flags = flags, .data_size = size, .data.ptr.buffer = (uintptr_t)data});
}

// Sends the registry a number and some new objects. Returns the handle in its reply, if any.
static uint32_t ask_registry(uint32_t code, int32_t number, int objects) {
  struct __attribute__((packed)) {
    int32_t number;
    struct __attribute__((packed)) { struct flat_binder_object flat; int32_t stability; } slots[BYSTANDER_OBJECTS];
  } data = {number};
  binder_size_t offsets[BYSTANDER_OBJECTS];
  for (int i = 0; i < objects; i++) {
    data.slots[i].flat = (struct flat_binder_object){.hdr.type = BINDER_TYPE_BINDER, .flags = 0x13 | FLAT_BINDER_FLAG_ACCEPTS_FDS, .binder = i + 1};
    data.slots[i].stability = SYSTEM_STABILITY;
    offsets[i] = 4 + i * sizeof data.slots[0];
  }
  put(BC_TRANSACTION, &(struct binder_transaction_data){
      .code = code, .data_size = 4 + objects * sizeof data.slots[0], .offsets_size = objects * sizeof offsets[0],
      .data.ptr = {(uintptr_t)&data, (uintptr_t)offsets}});
  struct binder_transaction_data reply = await(BR_REPLY);
  uint32_t handle = 0;
  if (reply.offsets_size > 0) {
    handle = ((struct flat_binder_object *)(uintptr_t)reply.data.ptr.buffer)->handle;
    put(BC_ACQUIRE, &handle);
  }
  put(BC_FREE_BUFFER, &reply.data.ptr.buffer);
  return handle;
}

// Every reply says how many oneway calls have been served.
static void *serve_binder(void *unused) {
  put(BC_ENTER_LOOPER, "");
  for (;;) {
    struct binder_transaction_data call = await(BR_TRANSACTION);
    if (call.offsets_size > 0) close(((struct binder_fd_object *)(uintptr_t)call.data.ptr.buffer)->fd);
    put(BC_FREE_BUFFER, &call.data.ptr.buffer);
    if (call.flags & TF_ONE_WAY) served++;
    else send_data(BC_REPLY, 0, 0, &served, sizeof served);
  }
  return unused;
}

static void send_descriptor(uint32_t handle, size_t size) {
  static const binder_size_t offset = 0;
  memcpy(payload, &(struct binder_fd_object){.hdr.type = BINDER_TYPE_FD, .fd = STDERR_FILENO}, sizeof(struct binder_fd_object));
  put(BC_TRANSACTION, &(struct binder_transaction_data){
      .target.handle = handle, .code = SERVE, .data_size = size, .offsets_size = sizeof offset,
      .data.ptr = {(uintptr_t)payload, (uintptr_t)&offset}});
}

static uint64_t call_binder(uint32_t handle, size_t size, int kind) {
  int oneway = kind == ONEWAY;
  if (kind == WITH_DESCRIPTOR) send_descriptor(handle, size);
  else send_data(BC_TRANSACTION, handle, oneway ? TF_ONE_WAY : 0, payload, size);
  struct binder_transaction_data reply = await(oneway ? BR_TRANSACTION_COMPLETE : BR_REPLY);
  if (oneway) return 0;
  put(BC_FREE_BUFFER, &reply.data.ptr.buffer);
  return *(uint64_t *)(uintptr_t)reply.data.ptr.buffer;
}

// On the socket, a message starts with this.
struct header { uint32_t size, oneway; };

// Reads as much as has come, so that a small message takes one system call.
static void serve_socket(void) {
  static char buffer[2 * sizeof payload];
  size_t held = 0;
  for (;;) {
    ssize_t n = read(SOCKET, buffer + held, sizeof buffer - held);
    if (n <= 0) return;
    held += n;
    size_t at = 0;
    for (struct header *h; h = (struct header *)(buffer + at), held - at >= sizeof *h && held - at >= h->size; at += h->size) {
      if (h->oneway) served++;
      else check(write(SOCKET, &served, sizeof served) == sizeof served, "write");
    }
    memmove(buffer, buffer + at, at ? held - at : 0);
    held -= at;
  }
}

static uint64_t call_socket(size_t size, int oneway) {
  uint64_t reply = 0;
  memcpy(payload, &(struct header){size, oneway}, sizeof(struct header));
  check(write(SOCKET, payload, size) == (ssize_t)size, "write");
  check(oneway || read(SOCKET, &reply, sizeof reply) == sizeof reply, "read");
  return reply;
}

static uint64_t call(uint32_t handle, size_t size, int kind) {
  if (kind == UNRELATED_OPEN) return close(open("/etc/passwd", O_RDONLY));
  return device < 0 ? call_socket(size, kind == ONEWAY) : call_binder(handle, size, kind);
}

static long long now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static void run_jobs(uint32_t handle) {
  uint64_t sent = 0;
  for (int size, calls, kind; scanf("%d %d %d", &size, &calls, &kind) == 3;) {
    int oneway = kind == ONEWAY;
    long long *times = calloc(calls + 1, sizeof *times);
    times[0] = now();
    for (int i = 1; i <= calls; i++) {
      call(handle, size, kind);
      sent += oneway;
      while (oneway && i == calls && call(handle, size, ROUND_TRIP) < sent) continue;
      times[i] = now();
    }
    for (int i = 1; i <= calls; i++) printf("%lld%c", times[i] - times[i - 1], i < calls ? ' ' : '\n');
    fflush(stdout);
    free(times);
  }
}

static void stand_by(void) {
  pthread_attr_t small;
  pthread_attr_init(&small);
  pthread_attr_setstacksize(&small, 1 << 17);
  ask_registry(KEEP, BYSTANDER_OBJECTS, BYSTANDER_OBJECTS);
  for (int i = 1; i < BYSTANDER_THREADS; i++) check(!pthread_create(&(pthread_t){0}, &small, serve_binder, NULL), "thread");
}

int main(int argc, char **argv) {
  check(argc == 4, "usage");
  const char *role = argv[1];
  uint32_t handle = 0;
  if (strcmp(argv[2], "socket")) {
    check((device = open(argv[2], O_RDWR)) >= 0, argv[2]);
    check(mmap(NULL, 4 << 20, PROT_READ, MAP_PRIVATE, device, 0) != MAP_FAILED, "mmap");
    if (!strcmp(role, "bystander")) stand_by();
    else if (!strcmp(role, "server")) ask_registry(REGISTER, atoi(argv[3]), 1);
    else handle = ask_registry(LOOK_UP, atoi(argv[3]), 0);
  }
  if (strcmp(role, "bystander")) memset(payload, 1, sizeof payload);
  puts("ready");
  fflush(stdout);
  if (!strcmp(role, "client")) run_jobs(handle);
  else if (device < 0) serve_socket();
  else serve_binder(NULL);
}
