// Pings the context manager of /dev/binder, with nothing but the kernel's header.
#include <err.h>
#include <fcntl.h>
#include <linux/android/binder.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

static void send_ping(int device) {
  struct __attribute__((packed)) {
    uint32_t command;
    struct binder_transaction_data call;
  } ping = {BC_TRANSACTION, {.code = B_PACK_CHARS('_', 'P', 'N', 'G')}};
  struct binder_write_read io = {.write_size = sizeof ping, .write_buffer = (uintptr_t)&ping};
  if (ioctl(device, BINDER_WRITE_READ, &io) < 0) err(1, "send");
}

static void await_reply(int device) {
  for (;;) {
    char words[256];
    struct binder_write_read io = {.read_size = sizeof words, .read_buffer = (uintptr_t)words};
    if (ioctl(device, BINDER_WRITE_READ, &io) < 0) err(1, "receive");
    uint32_t word;
    for (size_t at = 0; at < io.read_consumed; at += sizeof word + _IOC_SIZE(word)) {
      memcpy(&word, words + at, sizeof word);
      if (word == BR_REPLY) return;
      if (word != BR_NOOP && word != BR_TRANSACTION_COMPLETE) errx(1, "unexpected word %#x", word);
    }
  }
}

int main(void) {
  int device = open("/dev/binder", O_RDWR | O_CLOEXEC);
  if (device < 0) err(1, "/dev/binder");
  if (mmap(NULL, 128 << 10, PROT_READ, MAP_PRIVATE, device, 0) == MAP_FAILED) err(1, "mmap");
  send_ping(device);
  await_reply(device);
  puts("pong");
  return 0;
}
