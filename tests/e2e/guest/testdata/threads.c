// threads DEVICE COUNT starts threads in turn. Each makes one ioctl, and ends
// without BINDER_THREAD_EXIT.
#include <errno.h>
#include <fcntl.h>
#include <linux/android/binder.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

static int device;

static void *ask_version(void *error) {
    struct binder_version version;
    *(int *)error = ioctl(device, BINDER_VERSION, &version) == 0 ? 0 : errno;
    return NULL;
}

int main(int argc, char **argv) {
    if (argc != 3 || (device = open(argv[1], O_RDWR)) < 0) {
        perror("threads DEVICE COUNT");
        return 1;
    }
    for (int i = 1; i <= atoi(argv[2]); i++) {
        pthread_t thread;
        int error = 0, failure = pthread_create(&thread, NULL, ask_version, &error);
        if (failure == 0)
            pthread_join(thread, NULL);
        if (failure != 0 || error != 0) {
            fprintf(stderr, "thread %d: %s\n", i, strerror(failure != 0 ? failure : error));
            return 1;
        }
    }
}
