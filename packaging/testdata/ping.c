// Pings the context manager of /dev/binder.
#include <stdio.h>

#include "../../tests/internal/cbinder/wire.h"

int main(void) {
  connect_to("/dev/binder");
  put_command(BC_TRANSACTION, &(transaction){.code = B_PACK_CHARS('_', 'P', 'N', 'G')});
  await(BR_REPLY);
  puts("pong");
  return 0;
}
