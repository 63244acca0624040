// System calls that Node.js lacks. Each returns its result or a negative errno; structures are built in TypeScript.
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include <errno.h>
#include <linux/filter.h>
#include <node_api.h>
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uv.h>

#define MAX_ARGUMENTS 5

typedef struct {
  napi_value value;
  int number;
  void *data; // NULL for an optional buffer that was left out
  size_t length;
} argument;

// The signature has a letter for each argument: i an integer, b a buffer, o an optional buffer, v anything.
static bool read_arguments(napi_env env, napi_callback_info info, const char *signature, argument *out) {
  napi_value values[MAX_ARGUMENTS];
  size_t count = MAX_ARGUMENTS;
  napi_get_cb_info(env, info, &count, values, NULL, NULL);
  for (size_t i = 0; signature[i]; i++) {
    bool valid = true, is_buffer = false;
    out[i] = (argument){.value = values[i]};
    napi_is_buffer(env, values[i], &is_buffer);
    if (signature[i] == 'i') valid = napi_get_value_int32(env, values[i], &out[i].number) == napi_ok;
    else if (is_buffer) napi_get_buffer_info(env, values[i], &out[i].data, &out[i].length);
    else valid = signature[i] != 'b';
    if (!valid) {
      napi_throw_type_error(env, NULL, "wrong argument to a system call");
      return false;
    }
  }
  return true;
}

static napi_value result(napi_env env, long value) {
  napi_value out;
  napi_create_int64(env, value < 0 ? -errno : value, &out);
  return out;
}

typedef union {
  struct cmsghdr header;
  char space[CMSG_SPACE(sizeof(int))];
} one_descriptor;

static long send_with_descriptor(int fd, const argument *data, int passed) {
  one_descriptor control = {.space = {0}};
  control.header = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof passed), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
  memcpy(CMSG_DATA(&control.header), &passed, sizeof passed);
  struct msghdr message = {.msg_iov = &(struct iovec){data->data, data->length}, .msg_iovlen = 1};
  if (passed >= 0) message.msg_control = &control, message.msg_controllen = sizeof control;
  return sendmsg(fd, &message, MSG_NOSIGNAL);
}

static long receive_with_descriptor(int fd, const argument *data, const argument *passed) {
  if (passed->length < sizeof(int)) return errno = EINVAL, -1;
  one_descriptor control;
  struct msghdr message = {.msg_iov = &(struct iovec){data->data, data->length}, .msg_iovlen = 1,
                           .msg_control = &control, .msg_controllen = CMSG_LEN(sizeof(int))};
  long length = recvmsg(fd, &message, MSG_CMSG_CLOEXEC);
  bool has_one = length >= 0 && message.msg_controllen >= CMSG_LEN(sizeof(int)) && control.header.cmsg_type == SCM_RIGHTS;
  memcpy(passed->data, has_one ? (void *)CMSG_DATA(&control.header) : &(int){-1}, sizeof(int));
  return length;
}

#define SYSCALL(name, signature, call)                            \
  static napi_value js_##name(napi_env env, napi_callback_info info) { \
    argument a[MAX_ARGUMENTS];                                    \
    if (!read_arguments(env, info, signature, a)) return NULL;    \
    return result(env, TEMP_FAILURE_RETRY(call));                 \
  }

SYSCALL(socket, "iii", socket(a[0].number, a[1].number | SOCK_NONBLOCK | SOCK_CLOEXEC, a[2].number))
SYSCALL(bind, "ib", bind(a[0].number, a[1].data, a[1].length))
SYSCALL(connect, "ib", connect(a[0].number, a[1].data, a[1].length))
SYSCALL(listen, "ii", listen(a[0].number, a[1].number))
SYSCALL(accept, "ib", accept4(a[0].number, a[1].data, &(socklen_t){a[1].length}, SOCK_NONBLOCK | SOCK_CLOEXEC))
SYSCALL(getsockopt, "iiib", getsockopt(a[0].number, a[1].number, a[2].number, a[3].data, &(socklen_t){a[3].length}))
SYSCALL(getsockname, "ib", getsockname(a[0].number, a[1].data, &(socklen_t){a[1].length}))
SYSCALL(getpeername, "ib", getpeername(a[0].number, a[1].data, &(socklen_t){a[1].length}))
SYSCALL(shutdown, "ii", shutdown(a[0].number, a[1].number))
SYSCALL(sendWithDescriptor, "ibi", send_with_descriptor(a[0].number, &a[1], a[2].number))
SYSCALL(receiveWithDescriptor, "ibb", receive_with_descriptor(a[0].number, &a[1], &a[2]))
SYSCALL(setsockopt, "iiib", setsockopt(a[0].number, a[1].number, a[2].number, a[3].data, a[3].length))
SYSCALL(attachFilter, "ib",
        setsockopt(a[0].number, SOL_SOCKET, SO_ATTACH_FILTER,
                   &(struct sock_fprog){a[1].length / sizeof(struct sock_filter), a[1].data}, sizeof(struct sock_fprog)))
SYSCALL(sendto, "ibio", sendto(a[0].number, a[1].data, a[1].length, a[2].number | MSG_NOSIGNAL, a[3].data, a[3].length))
SYSCALL(recvfrom, "ibio",
        recvfrom(a[0].number, a[1].data, a[1].length, a[2].number, a[3].data,
                 a[3].data ? &(socklen_t){a[3].length} : NULL))
SYSCALL(recvmsg, "ibbb",
        recvmsg(a[0].number,
                &(struct msghdr){.msg_iov = &(struct iovec){a[1].data, a[1].length}, .msg_iovlen = 1,
                                 .msg_name = a[2].data, .msg_namelen = a[2].length,
                                 .msg_control = a[3].data, .msg_controllen = a[3].length},
                0))
SYSCALL(read, "ib", read(a[0].number, a[1].data, a[1].length))
SYSCALL(write, "ib", write(a[0].number, a[1].data, a[1].length))
SYSCALL(ioctl, "iib", ioctl(a[0].number, (unsigned)a[1].number, a[2].data))
SYSCALL(poll, "iii", poll(&(struct pollfd){a[0].number, a[1].number, 0}, 1, a[2].number))
SYSCALL(flock, "ii", flock(a[0].number, a[1].number))
SYSCALL(reap, "i", waitpid(a[0].number, NULL, WNOHANG))
SYSCALL(unshare, "i", unshare(a[0].number))
SYSCALL(setns, "ii", setns(a[0].number, a[1].number))

typedef struct {
  uv_poll_t poll;
  int events;
  napi_env env;
  napi_ref callback;
  napi_async_context context;
} watcher;

static void on_ready(uv_poll_t *poll, int status, int events) {
  (void)events;
  watcher *self = poll->data;
  napi_env env = self->env;
  // libuv stops polling on POLLERR, which only means that the next read reports an error such as ENOBUFS.
  if (status < 0) uv_poll_start(poll, self->events, on_ready);
  napi_handle_scope scope;
  napi_value callback, receiver, error;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, self->callback, &callback);
  napi_get_global(env, &receiver);
  if (napi_make_callback(env, self->context, receiver, callback, 0, NULL, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &error);
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

static void on_closed(uv_handle_t *handle) {
  watcher *self = handle->data;
  napi_delete_reference(self->env, self->callback);
  napi_async_destroy(self->env, self->context);
  free(self);
}

// Calls back whenever the descriptor is readable, until unwatch.
static napi_value js_watch(napi_env env, napi_callback_info info) {
  argument a[MAX_ARGUMENTS];
  if (!read_arguments(env, info, "iv", a)) return NULL;
  uv_loop_t *loop;
  napi_get_uv_event_loop(env, &loop);
  watcher *self = calloc(1, sizeof *self);
  int status = self ? uv_poll_init(loop, &self->poll, a[0].number) : UV_ENOMEM;
  if (status < 0) {
    free(self);
    napi_throw_error(env, uv_err_name(status), uv_strerror(status));
    return NULL;
  }
  napi_value handle, name;
  self->env = env;
  self->poll.data = self;
  napi_create_reference(env, a[1].value, 1, &self->callback);
  napi_create_string_utf8(env, "watch", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, NULL, name, &self->context);
  self->events = UV_READABLE;
  uv_poll_start(&self->poll, self->events, on_ready);
  napi_create_object(env, &handle);
  napi_wrap(env, handle, self, NULL, NULL, NULL);
  return handle;
}

// Changes what a watcher waits for: 1 to read, 2 to write, both, or neither.
static napi_value js_rewatch(napi_env env, napi_callback_info info) {
  argument a[MAX_ARGUMENTS];
  watcher *self;
  if (!read_arguments(env, info, "vi", a) || napi_unwrap(env, a[0].value, (void **)&self) != napi_ok) return NULL;
  self->events = a[1].number & (UV_READABLE | UV_WRITABLE);
  uv_poll_start(&self->poll, self->events, on_ready);
  return NULL;
}

static napi_value js_unwatch(napi_env env, napi_callback_info info) {
  argument a[MAX_ARGUMENTS];
  watcher *self;
  if (read_arguments(env, info, "v", a) && napi_remove_wrap(env, a[0].value, (void **)&self) == napi_ok)
    uv_close((uv_handle_t *)&self->poll, on_closed);
  return NULL;
}

#define EXPORT(name) {#name, NULL, js_##name, NULL, NULL, NULL, napi_enumerable, NULL}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      EXPORT(socket),   EXPORT(bind),  EXPORT(getsockname), EXPORT(setsockopt), EXPORT(attachFilter), EXPORT(sendto),
      EXPORT(recvmsg),
      EXPORT(reap),
      EXPORT(recvfrom), EXPORT(flock), EXPORT(unshare),     EXPORT(setns),      EXPORT(watch),        EXPORT(unwatch),
      EXPORT(getpeername), EXPORT(shutdown), EXPORT(sendWithDescriptor), EXPORT(receiveWithDescriptor),
      EXPORT(connect),  EXPORT(listen), EXPORT(accept),     EXPORT(getsockopt), EXPORT(rewatch),      EXPORT(read),
      EXPORT(write),    EXPORT(ioctl), EXPORT(poll),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
