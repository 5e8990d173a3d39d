// Each job searches its own range of numbers for the longest Collatz sequence.
// heapshape proves the loop in `run` parallel, and offers to rewrite it to OpenMP.
#include <stdio.h>
#include <stdlib.h>

enum { JOBS = 200, NUMBERS_PER_JOB = 20000 };

struct job {
    unsigned long long first;
    int longest;
    struct job *next;
};

static int steps_to_one(unsigned long long n)
{
    int steps = 0;
    for (; n != 1; steps++)
        n = n % 2 ? 3 * n + 1 : n / 2;
    return steps;
}

static void search(struct job *job)
{
    for (int i = 0; i < NUMBERS_PER_JOB; i++) {
        int steps = steps_to_one(job->first + i);
        if (steps > job->longest)
            job->longest = steps;
    }
}

static long run(struct job *jobs)
{
    long total = 0;
    for (struct job *job = jobs; job; job = job->next) {
        search(job);
        total += job->longest;
    }
    return total;
}

int main(void)
{
    struct job *jobs = NULL;
    for (int i = 0; i < JOBS; i++) {
        struct job *job = malloc(sizeof *job);
        if (!job)
            abort();
        *job = (struct job){1 + (unsigned long long)i * NUMBERS_PER_JOB, 0, jobs};
        jobs = job;
    }
    printf("%ld\n", run(jobs));
    while (jobs) {
        struct job *next = jobs->next;
        free(jobs);
        jobs = next;
    }
    return 0;
}
