// Becomes the context manager of /dev/binder as the classic manager does, with
// a NULL argument, and ends when its input does.
#include <fcntl.h>
#include <linux/android/binder.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

int main(void)
{
	if (ioctl(open("/dev/binder", O_RDWR), BINDER_SET_CONTEXT_MGR, 0) < 0) {
		perror("BINDER_SET_CONTEXT_MGR");
		return 1;
	}
	printf("manager %d\n", getpid());
	fflush(stdout);
	return getchar() == EOF ? 3 : 4;
}
