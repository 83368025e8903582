// Preloaded into a process, this stops it at a chosen call, so that a test can cut the power just there.
//
//   AIM_AT     Calls count only if they change a file whose path has this in it.
//   AIM_FROM   They count only once this file exists.
//   AIM_COUNT  The process stops at the call with this number.
//   AIM_WHEN   It stops "before" the call, "after" it, or "during" a write, half of which reaches the disk.
//   AIM_DEAF   Syncs of files whose path has this in it do nothing.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static atomic_long counted;

static bool names(const char *variable, const char *path) {
  const char *part = getenv(variable);
  return part && strstr(path, part);
}

static bool is_now(const char *when) { return names("AIM_WHEN", when); }

static const char *path_of(int file) {
  static _Thread_local char path[PATH_MAX];
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  ssize_t length = readlink(link, path, sizeof path - 1);
  path[length < 0 ? 0 : length] = 0;
  return path;
}

static bool is_target(const char *path) {
  return names("AIM_AT", path) && access(getenv("AIM_FROM"), F_OK) == 0 && ++counted == atol(getenv("AIM_COUNT"));
}

static void stop(void) {
  kill(getpid(), SIGSTOP);
  for (;;) pause();
}

// `half` does half of what `call` does, and `file` is what either writes to.
#define AIMED(path, call, half, file)                                     \
  if (!is_target(path)) return call;                                      \
  if (is_now("after")) (void)call;                                        \
  if (is_now("during")) (void)half, REAL(sync_file_range)(file, 0, 0, 7); \
  stop();                                                                 \
  return 0

ssize_t write(int file, const void *bytes, size_t count) {
  AIMED(path_of(file), REAL(write)(file, bytes, count), REAL(write)(file, bytes, count / 2), file);
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t at) {
  AIMED(path_of(file), REAL(pwrite64)(file, bytes, count, at), REAL(pwrite64)(file, bytes, count / 2, at), file);
}

int fdatasync(int file) {
  if (names("AIM_DEAF", path_of(file))) return 0;
  AIMED(path_of(file), REAL(fdatasync)(file), 0, file);
}

int fsync(int file) {
  if (names("AIM_DEAF", path_of(file))) return 0;
  AIMED(path_of(file), REAL(fsync)(file), 0, file);
}

int ftruncate64(int file, off64_t length) { AIMED(path_of(file), REAL(ftruncate64)(file, length), 0, file); }

int rename(const char *from, const char *to) { AIMED(to, REAL(rename)(from, to), 0, -1); }

int unlink(const char *path) { AIMED(path, REAL(unlink)(path), 0, -1); }
