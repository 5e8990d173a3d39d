mod libc;
