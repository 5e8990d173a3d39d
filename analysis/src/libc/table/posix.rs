//! POSIX's files, folders, processes, sockets and threads.

use super::words::*;

const LOCK: &str = "a lock";
const RECEIVED: Param = Writes(UpTo(2), Forbidden);
const TRANSFERRED: Returns = Count(-1, Limit::Argument(2));
const SENT: Param = Reads(Argument(2), Forbidden);

pub(super) fn model(name: &str) -> Option<Model> {
    files(name).or_else(|| processes(name)).or_else(|| sockets(name)).or_else(|| threads(name))
}

fn files(name: &str) -> Option<Model> {
    Some(match name {
        "open" | "creat" => io(&[TEXT_0, Value], COUNT),
        "openat" => io(&[Value, TEXT_1, Value], COUNT),
        "close" | "fsync" | "fdatasync" | "fchdir" => io(&[Value], STATUS),
        "dup" => io(&[Value], COUNT),
        "dup2" => io(&[Value, Value], COUNT),
        "pipe" => io(&[Writes(super::super::Extent::Bytes(8), Forbidden)], STATUS),
        "read" => io(&[Value, RECEIVED, Value], TRANSFERRED),
        "pread" => io(&[Value, RECEIVED, Value, Value], TRANSFERRED),
        "write" => io(&[Value, SENT, Value], TRANSFERRED),
        "pwrite" => io(&[Value, SENT, Value, Value], TRANSFERRED),
        "lseek" => io(&[Value, Value, Value], LONG_COUNT),
        "ftruncate" | "fchmod" | "flock" => io(&[Value, Value], STATUS),
        "fcntl" | "ioctl" => Model { rest: Keeps, ..io(&[Value, Value], INT) },
        "isatty" => io(&[Value], Input(0, 1)),
        "stat" | "lstat" => io(&[TEXT_0, OUT], STATUS),
        "fstat" => io(&[Value, OUT], STATUS),
        "unlink" | "rmdir" | "chdir" => io(&[TEXT_0], STATUS),
        "access" | "mkdir" | "mkfifo" | "chmod" | "truncate" => io(&[TEXT_0, Value], STATUS),
        "chown" | "lchown" => io(&[TEXT_0, Value, Value], STATUS),
        "link" | "symlink" => io(&[TEXT_0, TEXT_1], STATUS),
        "readlink" => io(&[TEXT_0, RECEIVED, Value], TRANSFERRED),
        "umask" => io(&[Value], Computed(0, 0o777)),
        "opendir" => io(&[TEXT_0], Borrowed(Allowed)),
        "fdopendir" => io(&[Value], Borrowed(Allowed)),
        "readdir" => io(&[STREAM], Borrowed(Allowed)),
        "rewinddir" => io(&[STREAM], Nothing),
        "closedir" => io(&[Closes], STATUS),
        "scandir" => io(&[TEXT_0, Allocates, Keeps, Keeps], LENGTH),
        "dirfd" => io(&[STREAM], COUNT),
        "getopt" => using("the position of getopt", &[Value, Keeps, TEXT_2], INT),
        "getopt_long" => using("the position of getopt", &[Value, Keeps, TEXT_2, Keeps, OPTIONAL_OUT], INT),
        "fnmatch" => pure(&[TEXT_0, TEXT_1, Value], INT),
        "poll" => io(&[Writes(Rest, Allowed), Value, Value], Count(-1, Limit::Argument(1))),
        "select" => io(&[Value, OPTIONAL_OUT, OPTIONAL_OUT, OPTIONAL_OUT, OPTIONAL_OUT], LENGTH),
        "tcgetattr" => io(&[Value, OUT], STATUS),
        "tcsetattr" => io(&[Value, Value, IN], STATUS),
        _ => return None,
    })
}

fn processes(name: &str) -> Option<Model> {
    Some(match name {
        "getpid" | "getppid" | "getpagesize" => pure(&[], NATURAL),
        "getuid" | "geteuid" | "getgid" | "getegid" => io(&[], Computed(0, u32::MAX.into())),
        "sysconf" => pure(&[Value], LONG_COUNT),
        "gethostname" => io(&[Writes(UpTo(1), Forbidden), Value], STATUS),
        "getrusage" | "getrlimit" => io(&[Value, OUT], STATUS),
        "setrlimit" => io(&[Value, IN], STATUS),
        "uname" => io(&[OUT], COUNT),
        "getpwnam" | "getgrnam" => io(&[TEXT_0], Borrowed(Allowed)),
        "getpwuid" | "getgrgid" => io(&[Value], Borrowed(Allowed)),
        "sleep" | "alarm" => io(&[Value], Computed(0, u32::MAX.into())),
        "usleep" => io(&[Value], STATUS),
        "sched_yield" => io(&[], STATUS),
        // Each process goes on with its own copy of the heap.
        "fork" => io(&[], Input(-1, 1 << 15)),
        "vfork" | "clone" => unsupported("a process that shares memory"),
        "wait" => io(&[OPTIONAL_OUT], COUNT),
        "waitpid" => io(&[Value, OPTIONAL_OUT, Value], COUNT),
        "kill" => io(&[Value, Value], STATUS),
        "sigemptyset" | "sigfillset" => pure(&[OUT], STATUS),
        "sigaddset" | "sigdelset" => pure(&[OUT, Value], STATUS),
        "sigprocmask" => io(&[Value, OPTIONAL_IN, OPTIONAL_OUT], STATUS),
        "sigaction" => io(&[Value, Keeps, Keeps], STATUS),
        _ => return None,
    })
}

fn sockets(name: &str) -> Option<Model> {
    Some(match name {
        "socket" => io(&[Value, Value, Value], COUNT),
        "bind" | "connect" => io(&[Value, SENT, Value], STATUS),
        "listen" | "shutdown" => io(&[Value, Value], STATUS),
        "accept" => io(&[Value, OPTIONAL_OUT, OPTIONAL_OUT], COUNT),
        "send" => io(&[Value, SENT, Value, Value], TRANSFERRED),
        "sendto" => io(&[Value, SENT, Value, Value, Reads(Argument(5), Allowed), Value], TRANSFERRED),
        "recv" => io(&[Value, RECEIVED, Value, Value], TRANSFERRED),
        "recvfrom" => io(&[Value, RECEIVED, Value, Value, OPTIONAL_OUT, OPTIONAL_OUT], TRANSFERRED),
        "setsockopt" => io(&[Value, Value, Value, Reads(Argument(4), Allowed), Value], STATUS),
        "getsockopt" => io(&[Value, Value, Value, OPTIONAL_OUT, OUT], STATUS),
        "getaddrinfo" => {
            io(&[Reads(StringOf(0), Allowed), Reads(StringOf(1), Allowed), OPTIONAL_IN, Allocates], INT)
        }
        "getifaddrs" => io(&[Allocates], STATUS),
        "freeaddrinfo" | "freeifaddrs" => pure(&[Frees], Nothing),
        "inet_addr" => pure(&[TEXT_0], Computed(0, u32::MAX.into())),
        "inet_pton" => pure(&[Value, TEXT_1, OUT], Computed(-1, 1)),
        "inet_ntop" => pure(&[Value, IN, Writes(UpTo(3), Forbidden), Value], PointerInto(2, Allowed)),
        _ => return None,
    })
}

/// Locks are plain memory to a program that starts no thread.
fn threads(name: &str) -> Option<Model> {
    Some(match name {
        "pthread_create"
        | "pthread_join"
        | "pthread_exit"
        | "pthread_cancel"
        | "pthread_detach"
        | "pthread_cond_wait"
        | "pthread_cond_timedwait"
        | "pthread_barrier_wait"
        | "thrd_create"
        | "thrd_join"
        | "thrd_exit"
        | "cnd_wait"
        | "cnd_timedwait" => unsupported("threads"),
        "pthread_mutex_init" | "pthread_rwlock_init" | "pthread_cond_init" => {
            pure(&[OUT, OPTIONAL_IN], NATURAL)
        }
        "pthread_mutexattr_settype" | "pthread_spin_init" | "mtx_init" => pure(&[OUT, Value], NATURAL),
        "pthread_mutex_destroy"
        | "pthread_rwlock_destroy"
        | "pthread_cond_destroy"
        | "pthread_spin_destroy"
        | "pthread_mutexattr_init"
        | "pthread_mutexattr_destroy"
        | "pthread_attr_init"
        | "pthread_attr_destroy"
        | "cnd_init" => pure(&[OUT], NATURAL),
        "mtx_destroy" | "cnd_destroy" => pure(&[OUT], Nothing),
        "pthread_mutex_lock"
        | "pthread_mutex_trylock"
        | "pthread_mutex_unlock"
        | "pthread_rwlock_rdlock"
        | "pthread_rwlock_wrlock"
        | "pthread_rwlock_tryrdlock"
        | "pthread_rwlock_trywrlock"
        | "pthread_rwlock_unlock"
        | "pthread_spin_lock"
        | "pthread_spin_trylock"
        | "pthread_spin_unlock"
        | "pthread_cond_signal"
        | "pthread_cond_broadcast"
        | "mtx_lock"
        | "mtx_trylock"
        | "mtx_unlock"
        | "cnd_signal"
        | "cnd_broadcast" => using(LOCK, &[OUT], NATURAL),
        "sem_init" => pure(&[OUT, Value, Value], STATUS),
        "sem_wait" | "sem_trywait" | "sem_post" | "sem_destroy" => using(LOCK, &[OUT], STATUS),
        "pthread_self" => using("the current thread", &[], NUMBER),
        "pthread_equal" => pure(&[Value, Value], INT),
        "pthread_once" => using(LOCK, &[OUT, Keeps], NATURAL),
        _ => return None,
    })
}
