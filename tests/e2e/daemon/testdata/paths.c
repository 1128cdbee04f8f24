// Finds the device by each system call that takes a path, and polls it by each
// that can. It prints "ok", or the first check that fails.
#define _GNU_SOURCE
#define _FILE_OFFSET_BITS 64
#include <errno.h>
#include <fcntl.h>
#include <linux/android/binder.h>
#include <linux/openat2.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

#define DEVICE "/dev/binder"
#define CHECK(condition) \
  do { if (!(condition)) { printf("%s: %s\n", #condition, strerror(errno)); exit(1); } } while (0)

#ifndef SYS_newfstatat
#define SYS_newfstatat SYS_fstatat64
#endif

static int is_device(const struct stat *s) {
  return s->st_mode == (S_IFCHR | 0666) && s->st_rdev == makedev(511, 1) && s->st_nlink == 1 && s->st_ino == 3 &&
         s->st_uid == geteuid() && s->st_gid == getegid() && s->st_blksize == getpagesize() && labs(s->st_ctime - time(NULL)) < 3600;
}

static int is_open(int fd) {
  struct binder_version version = {0};
  return ioctl(fd, BINDER_VERSION, &version) == 0 && version.protocol_version == 8;
}

static int polls(int fd, int ready) {
  struct pollfd entry = {fd, POLLIN};
  fd_set set;
  FD_ZERO(&set);
  FD_SET(fd, &set);
  return poll(&entry, 1, 0) == ready && ppoll(&entry, 1, &(struct timespec){0}, NULL) == ready &&
         select(fd + 1, &set, NULL, NULL, &(struct timeval){0}) == ready;
}

int main(void) {
  int fd = open(DEVICE, O_RDWR);
  CHECK(fd >= 0);
  CHECK(mmap(NULL, 1 << 20, PROT_READ, MAP_PRIVATE, fd, 0) != MAP_FAILED);
  CHECK(polls(fd, 1)); // A thread is ready until its first ioctl.
  CHECK(is_open(fd));
  CHECK(polls(fd, 0));
  CHECK(is_open(dup(fd)));
  CHECK(is_open(openat(open("/dev", O_RDONLY), "binder", O_RDWR)));
  CHECK(is_open(syscall(SYS_openat2, AT_FDCWD, DEVICE, &(struct open_how){.flags = O_RDWR}, sizeof(struct open_how))));
  CHECK(open(DEVICE, O_RDWR | O_NOFOLLOW) < 0 && errno == ELOOP);
  CHECK(open(DEVICE, O_RDONLY | O_DIRECTORY) < 0 && errno == ENOTDIR);

  struct stat s;
  struct statx x;
  CHECK(stat(DEVICE, &s) == 0 && is_device(&s));
  CHECK(syscall(SYS_newfstatat, AT_FDCWD, DEVICE, memset(&s, 0xff, sizeof s), 0) == 0 && is_device(&s));
  CHECK(syscall(SYS_newfstatat, AT_FDCWD, DEVICE, &s, AT_SYMLINK_NOFOLLOW) == 0 && S_ISLNK(s.st_mode) && s.st_size == 15);
  CHECK(syscall(SYS_newfstatat, AT_FDCWD, DEVICE, 8, 0) < 0 && errno == EFAULT);
  CHECK(statx(AT_FDCWD, DEVICE, 0, STATX_TYPE, &x) == 0 && S_ISCHR(x.stx_mode));
  CHECK(access(DEVICE, R_OK | W_OK) == 0 && faccessat(AT_FDCWD, DEVICE, W_OK, AT_EACCESS) == 0);
  CHECK(access(DEVICE, X_OK) < 0 && errno == EACCES);
  CHECK(strcmp(realpath(DEVICE, NULL) ?: "", "/dev/binderfs/binder") == 0);
  puts("ok");
}
