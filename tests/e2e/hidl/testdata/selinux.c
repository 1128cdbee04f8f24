// Preloaded into Android's hwservicemanager, which aborts on a kernel without
// SELinux. Everything has one label, and everything is allowed.
static char label[] = "u:r:test:s0";

static int give_label(char **out)
{
	*out = label;
	return 0;
}

int getcon(char **out) { return give_label(out); }
int getpidcon(int pid, char **out) { return give_label(out); }
int selabel_lookup(void *handle, char **out, const char *key, int type) { return give_label(out); }
void freecon(char *context) {}
int selinux_check_access(void) { return 0; }
int selinux_status_open(void) { return 0; }
int selinux_status_updated(void) { return 0; }
void *selinux_android_hw_service_context_handle(void) { return label; }
