#include "tests/bench/comparison/comparison.h"

#include <math.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "common/base/system.h"

enum {
    BUCKETS_PER_DOUBLING = 32,
    BUCKETS = 40 * BUCKETS_PER_DOUBLING,
    WARM_MS = 300,
    /* A cached get takes little longer than it takes to time it, so few of them are timed. */
    CACHED_GETS_PER_SAMPLE = 61
};

const char *const comparison_workload_names[WORKLOADS] = {"get",   "chain",  "put",
                                                          "order", "locked", "update"};

/* Shared by the processes of a run. */
struct board {
    atomic_int connected;
    atomic_int finished;
    atomic_uint_fast64_t from_ns;
    atomic_uint_fast64_t until_ns;
    atomic_uint_fast64_t done;
    atomic_uint_fast64_t read; /* by the further readers, in the measured time */
    atomic_uint_fast64_t buckets[BUCKETS];
};

enum role {
    ROLE_MEASURED,
    ROLE_READER,
    ROLE_IDLER
};

static uint64_t comparison_read_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static int comparison_compare_keys(const void *a, const void *b)
{
    return *(const int32_t *)a - *(const int32_t *)b;
}

static struct keys comparison_draw_keys(struct random *random, enum workload workload,
                                        uint32_t sales)
{
    struct keys keys = {.customer =
                            (int32_t)random_below(random, sales / COMPARISON_SALES_PER_CUSTOMER)};
    if (workload == WORKLOAD_GET) {
        return keys;
    }
    size_t count = workload == WORKLOAD_ORDER ? COMPARISON_ORDER_LINES : 1;
    for (size_t i = 0; i < count; i++) {
        keys.products[i] =
            (int32_t)random_below(random, sales / COMPARISON_CHAIN - COMPARISON_ORDER_LINES);
    }
    qsort(keys.products, count, sizeof *keys.products, comparison_compare_keys);
    for (size_t i = 0; i < count; i++) {
        keys.products[i] += (int32_t)i;
    }
    return keys;
}

/* Repeats the workload until the run ends, and adds what it has done to the board. */
static void comparison_work(const struct contender *contender, void *client, enum workload workload,
                            enum role role, struct board *board)
{
    struct random random = {comparison_read_clock() * (uint64_t)getpid()};
    enum pace pace = role == ROLE_READER ? contender->pace : PACE_FLAT_OUT;
    while (pace == PACE_NO_READS) {
        if (comparison_read_clock() >= board->until_ns) {
            return;
        }
    }
    bool is_cached = workload == WORKLOAD_GET && contender->caches_gets;
    uint64_t stride = is_cached && pace == PACE_FLAT_OUT ? CACHED_GETS_PER_SAMPLE : 1;
    uint64_t buckets[BUCKETS] = {0};
    uint64_t done = 0;
    for (uint64_t now_ns = 0; now_ns < board->until_ns; done += stride) {
        if (pace == PACE_WITH_PAUSES) {
            system_sleep_ms(1);
        }
        struct keys keys = comparison_draw_keys(&random, workload, contender->sales);
        for (uint64_t i = 1; i < stride; i++) {
            contender->operate(client, workload, &keys);
            keys = comparison_draw_keys(&random, workload, contender->sales);
        }
        uint64_t began_ns = comparison_read_clock();
        contender->operate(client, workload, &keys);
        now_ns = comparison_read_clock();
        if (now_ns >= board->from_ns && now_ns < board->until_ns) {
            buckets[(size_t)(log2((double)(now_ns - began_ns + 1)) * BUCKETS_PER_DOUBLING)] +=
                stride;
        }
    }
    for (size_t i = 0; i < BUCKETS; i++) {
        atomic_fetch_add(role == ROLE_MEASURED ? &board->buckets[i] : &board->read, buckets[i]);
    }
    board->done += role == ROLE_MEASURED ? done : 0;
}

/* Connecting, filling the cache and leaving are outside the measured time, for every client. */
static void comparison_be_client(const struct contender *contender, enum workload workload,
                                 enum role role, struct board *board, const int gates[2])
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    alarm(COMPARISON_CLIENT_LIFE_SECONDS);
    workload = role == ROLE_READER ? WORKLOAD_GET : workload;
    if (workload == WORKLOAD_GET && !contender->caches_gets) {
        setenv("EQ_DBCACHE", "0", 1);
    }
    void *client = contender->connect(contender);
    if (workload == WORKLOAD_GET && contender->caches_gets) {
        for (uint32_t key = 0; key < contender->sales / COMPARISON_SALES_PER_CUSTOMER; key++) {
            contender->operate(client, workload, &(struct keys){.customer = (int32_t)key});
        }
    }
    board->connected++;
    CHECK(read(gates[0], &(char){0}, 1) == 0);
    if (role != ROLE_IDLER) {
        comparison_work(contender, client, workload, role, board);
    }
    board->finished++;
    CHECK(read(gates[1], &(char){0}, 1) == 0);
    contender->disconnect(client);
}

static double comparison_find_percentile(const struct board *board, double count)
{
    size_t bucket = 0;
    for (uint64_t sum = 0; (double)(sum += board->buckets[bucket]) < count;) {
        bucket++;
    }
    return exp2(((double)bucket + 0.5) / BUCKETS_PER_DOUBLING) / 1000;
}

static void comparison_await(const atomic_int *arrived, const pid_t *pids, int clients)
{
    for (int turn = 0; *arrived < clients; turn++) {
        system_sleep_ms(20);
        assert_int_equal(waitpid(pids[turn % clients], NULL, WNOHANG), 0);
    }
}

struct result comparison_run(struct contender *contender, enum workload workload, int busy,
                             double seconds)
{
    int clients = busy + contender->readers + contender->idlers;
    struct board *board =
        mmap(NULL, sizeof *board, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int start[2];
    int end[2];
    CHECK(board != MAP_FAILED && pipe(start) == 0 && pipe(end) == 0 && fflush(stdout) == 0);
    pid_t *pids = memory_allocate(clients, sizeof *pids);
    for (int i = 0; i < clients; i++) {
        pids[i] = fork();
        if (pids[i] == 0) {
            close(start[1]);
            close(end[1]);
            enum role other = i < busy + contender->readers ? ROLE_READER : ROLE_IDLER;
            comparison_be_client(contender, workload, i < busy ? ROLE_MEASURED : other, board,
                                 (int[]){start[0], end[0]});
            _exit(0);
        }
    }
    comparison_await(&board->connected, pids, clients);
    /* A new process spends its first calls on page faults. */
    uint64_t warm_ms = WARM_MS + 3 * (uint64_t)clients;
    board->from_ns = comparison_read_clock() + warm_ms * UINT64_C(1000000);
    board->until_ns = board->from_ns + (uint64_t)(seconds * 1e9);
    close(start[1]);
    system_sleep_ms(warm_ms + (uint64_t)(seconds * 1000));
    comparison_await(&board->finished, pids, clients);
    close(end[1]);
    for (int i = 0, status; i < clients; i++) {
        assert_true(waitpid(pids[i], &status, 0) == pids[i] && status == 0);
    }
    double count = 0;
    for (size_t i = 0; i < BUCKETS; i++) {
        count += (double)board->buckets[i];
    }
    struct result result = {count / seconds, comparison_find_percentile(board, count * 0.5),
                            comparison_find_percentile(board, count * 0.99),
                            (double)board->read / seconds};
    contender->done[workload] += board->done;
    close(start[0]);
    close(end[0]);
    munmap(board, sizeof *board);
    free(pids);
    return result;
}

struct result comparison_run_job(struct contender *contender, enum job job)
{
    uint64_t expected = data_predict_job(contender, job);
    int ends[2];
    CHECK(pipe(ends) == 0 && fflush(stdout) == 0);
    uint64_t duration_ns = 0;
    pid_t pid = fork();
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        alarm(COMPARISON_CLIENT_LIFE_SECONDS);
        void *client = contender->connect(contender);
        uint64_t began_ns = comparison_read_clock();
        CHECK(contender->do_job(client, contender, job) == expected);
        duration_ns = comparison_read_clock() - began_ns;
        CHECK(write(ends[1], &duration_ns, sizeof duration_ns) == sizeof duration_ns);
        contender->disconnect(client);
        _exit(0);
    }
    close(ends[1]);
    int status;
    struct rusage usage;
    assert_true(wait4(pid, &status, 0, &usage) == pid && status == 0);
    assert_int_equal(read(ends[0], &duration_ns, sizeof duration_ns), sizeof duration_ns);
    close(ends[0]);
    contender->posts += job == JOB_POST;
    return (struct result){.rate = contender->sales * 1e9 / (double)duration_ns,
                           .peak_mb = (double)usage.ru_maxrss / 1024};
}

static double comparison_pick_median(double *values, int count)
{
    for (int i = 1; i < count; i++) {
        for (int k = i; k > 0 && values[k] < values[k - 1]; k--) {
            double lower = values[k];
            values[k] = values[k - 1];
            values[k - 1] = lower;
        }
    }
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

struct result comparison_take_median(const struct result *results, int count)
{
    double values[5][COMPARISON_ROUNDS_MAX] = {0};
    for (int i = 0; i < count; i++) {
        values[0][i] = results[i].rate;
        values[1][i] = results[i].p50_us;
        values[2][i] = results[i].p99_us;
        values[3][i] = results[i].readers_rate;
        values[4][i] = results[i].peak_mb;
    }
    return (struct result){
        comparison_pick_median(values[0], count), comparison_pick_median(values[1], count),
        comparison_pick_median(values[2], count), comparison_pick_median(values[3], count),
        comparison_pick_median(values[4], count)};
}
