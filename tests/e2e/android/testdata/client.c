// A client of Android's properties and log, written from their formats. It runs
// its arguments as a list of commands, and stands in for a tree's shell too.
//
//   get NAME            prints the value, or "unset"
//   wait NAME VALUE     sleeps on the area's futexes until the property has that value
//   set NAME VALUE      prints the answer
//   set-old NAME VALUE  sends the request of Android 7, which has none
//   fill                adds properties until one is refused, and prints the answer
//   stall               sends half a request, and keeps the connection
//   stalled             prints the answer to that
//   log LEVEL TAG TEXT  sends a message to the main buffer
//   event               sends one to a binary buffer
//   flood COUNT         sends many, and waits for room for each
//   exists PATH         prints "yes" or "no"
//   create PATH         prints "ok" or the error
//   cat PATH
//   interfaces          prints the names of the network's
//   uid
//   exec PROGRAM ARG...
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <net/if.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

static void die(const char *what) {
  perror(what);
  exit(1);
}

struct node { uint32_t length, record, smaller, greater, children; char part[]; };
struct record { uint32_t serial; char value[92]; char name[]; };
struct area { uint32_t used, serial, magic, version, reserved[28]; char data[]; };

static struct area *area(void) {
  static struct area *mapped;
  if (mapped) return mapped;
  struct stat st;
  int fd = open("/dev/__properties__", O_RDONLY | O_NOFOLLOW);
  if (fd < 0 || fstat(fd, &st) < 0) die("area");
  if (st.st_uid != 0 || st.st_gid != 0 || (st.st_mode & 022)) die("bionic would ignore the area");
  mapped = mmap(NULL, st.st_size, PROT_READ, MAP_SHARED, fd, 0);
  if (mapped == MAP_FAILED || mapped->magic != 0x504f5250 || mapped->version != 0xfc6ed0ab) die("header");
  return mapped;
}

static uint32_t load(const uint32_t *word) { return __atomic_load_n(word, __ATOMIC_ACQUIRE); }

static struct record *find(const char *name) {
  struct node *node = (struct node *)area()->data;
  for (size_t length;; name += length + 1) {
    length = strcspn(name, ".");
    for (uint32_t link = load(&node->children);;) {
      if (!link) return NULL;
      node = (struct node *)(area()->data + link);
      int order = length != node->length ? (int)length - (int)node->length : memcmp(name, node->part, length);
      if (order == 0) break;
      link = load(order < 0 ? &node->smaller : &node->greater);
    }
    if (!name[length]) return load(&node->record) ? (struct record *)(area()->data + node->record) : NULL;
  }
}

static const char *value_of(struct record *record, uint32_t *serial) {
  static char copy[92];
  do {
    *serial = load(&record->serial);
    if (*serial & 1 << 16) return (char *)record + load((uint32_t *)((char *)record + 60));
    memcpy(copy, *serial & 1 ? area()->data + sizeof(struct node) : record->value, (*serial >> 24) + 1);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
  } while (*serial != load(&record->serial));
  return copy;
}

static void wait_for(const char *name, const char *value) {
  for (;;) {
    uint32_t *word = &area()->serial, serial = load(word);
    struct record *record = find(name);
    if (record && strcmp(value_of(record, &serial), value) == 0) return;
    syscall(SYS_futex, record ? &record->serial : word, FUTEX_WAIT, serial, NULL);
  }
}

static int dial(int type, const char *name) {
  struct sockaddr_un address = {AF_UNIX, "/dev/socket/"};
  strcat(address.sun_path, name);
  int fd = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
  if (connect(fd, (struct sockaddr *)&address, sizeof address) < 0) die(name);
  return fd;
}

static void put(int fd, const void *data, size_t size) {
  if (size && send(fd, data, size, MSG_NOSIGNAL) < 0) die("send");
}

static void put_word(int fd, uint32_t word) { put(fd, &word, sizeof word); }

static int answer(int fd) {
  int32_t word = -1;
  recv(fd, &word, sizeof word, MSG_WAITALL);
  close(fd);
  return word;
}

static int set(const char *name, const char *value) {
  int fd = dial(SOCK_STREAM, "property_service");
  put_word(fd, 0x00020001);
  put_word(fd, strlen(name)), put(fd, name, strlen(name));
  put_word(fd, strlen(value)), put(fd, value, strlen(value));
  return answer(fd);
}

static void set_old(const char *name, const char *value) {
  struct { uint32_t command; char name[32], value[92]; } request = {1};
  strcpy(request.name, name), strcpy(request.value, value);
  int fd = dial(SOCK_STREAM, "property_service");
  put(fd, &request, sizeof request);
  answer(fd);
}

static int fill(void) {
  static char name[32], value[60000];
  memset(value, 'x', sizeof value - 1);
  for (int i = 0;; i++) {
    sprintf(name, "ro.filler.%d", i);
    int result = set(name, value);
    if (result != 0) return result;
  }
}

static void send_log(int buffer, int level, const char *tag, const char *text) {
  static int fd;
  if (!fd) fd = dial(SOCK_DGRAM, "logdw");
  struct __attribute__((packed)) { uint8_t buffer; uint16_t thread; uint32_t seconds, nanoseconds; uint8_t level; char rest[4096]; }
      message = {buffer, getpid(), 1700000000, 123000000, level};
  put(fd, &message, 12 + sprintf(message.rest, "%s%c%s", tag, 0, text) + 1);
}

static void cat(const char *path) {
  FILE *file = fopen(path, "r");
  if (!file) die(path);
  for (int c; (c = getc(file)) != EOF;) putchar(c);
}

#define IS(name, count) (strcmp(command, name) == 0 && (words += count))

static void run(char **words) {
  int stalled = -1;
  uint32_t serial;
  while (*words) {
    char *command = *words++, **arg = words;
    if (IS("get", 1)) puts(find(arg[0]) ? value_of(find(arg[0]), &serial) : "unset");
    else if (IS("wait", 2)) wait_for(arg[0], arg[1]);
    else if (IS("set", 2)) printf("%#x\n", set(arg[0], arg[1]));
    else if (IS("set-old", 2)) set_old(arg[0], arg[1]);
    else if (IS("fill", 0)) printf("%#x\n", fill());
    else if (IS("stall", 0)) put_word(stalled = dial(SOCK_STREAM, "property_service"), 0x00020001);
    else if (IS("stalled", 0)) printf("%#x\n", answer(stalled));
    else if (IS("log", 3)) send_log(0, atoi(arg[0]), arg[1], arg[2]);
    else if (IS("event", 0)) send_log(2, 6, "binary", "event");
    else if (IS("flood", 1)) for (int i = atoi(arg[0]); i > 0; i--) send_log(0, 4, "flood", "one of many");
    else if (IS("exists", 1)) puts(access(arg[0], F_OK) == 0 ? "yes" : "no");
    else if (IS("create", 1)) puts(creat(arg[0], 0644) >= 0 ? "ok" : strerror(errno));
    else if (IS("cat", 1)) cat(arg[0]);
    else if (IS("interfaces", 0)) for (struct if_nameindex *i = if_nameindex(); i->if_name; i++) puts(i->if_name);
    else if (IS("uid", 0)) printf("%d\n", getuid());
    else if (IS("exec", 0)) execvp(arg[0], arg), die(arg[0]);
    else errno = EINVAL, die(command);
  }
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  static char *words[64];
  if (argc == 3 && strcmp(argv[1], "-c") == 0) {
    for (int i = 0; i < 63 && (words[i] = strtok(i ? NULL : argv[2], " ")); i++) {}
    run(words);
  } else {
    run(argv + 1);
  }
  return 0;
}
