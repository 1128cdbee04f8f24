// Reports what a command can notice about how it was started.
//
//   probe signals [leader]   prints the number of each signal, until SIGRTMAX
//   probe pty                makes a terminal, and prints the folder that its name is in
#define _GNU_SOURCE
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static int print_signals(void) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, NULL);
  puts("ready");
  for (;;) {
    int number = sigwaitinfo(&all, NULL);
    if (number == SIGRTMAX) return 0;
    if (number > 0) printf("%d\n", number);
  }
}

static int print_terminal(void) {
  int master = posix_openpt(O_RDWR | O_NOCTTY);
  if (master < 0 || unlockpt(master) < 0) return perror("ptmx"), 1;
  char *name = ttyname(ioctl(master, TIOCGPTPEER, O_RDWR | O_NOCTTY));
  if (!name) return perror("ttyname"), 1;
  puts(dirname(name));
  return 0;
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  if (argc > 2) setpgid(0, 0);
  return argc > 1 && strcmp(argv[1], "pty") == 0 ? print_terminal() : print_signals();
}
