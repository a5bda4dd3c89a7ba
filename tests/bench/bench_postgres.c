/* Three nodes against replicated PostgreSQL. See docs/performance.md. */
#include <fnmatch.h>
#include <getopt.h>
#include <math.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/system.h"
#include "tests/bench/comparison/comparison.h"

static const char usage[] =
    "usage: tests/bench/run postgres [OPTION ...] [SECONDS [ROUNDS]]\n"
    "  --rows PATTERN  Runs only the rows whose names match, as in 'get-*' or "
    "'@(report|post)-tcp'.\n"
    "                  It may be repeated.\n"
    "  --sales COUNT   Loads so many sales, a multiple of 1000; ten times as many for a row "
    "*-x10.\n"
    "  --alone         Leaves out PostgreSQL and the bare server.\n"
    "  --profile       Records the machine with perf during Eloquorum's runs, in ROW.perf.\n"
    "  --list          Prints the names of the rows.\n"
    "A run lasts up to 300 seconds, and there are up to 15 rounds. Both default to 3.\n";

enum {
    OURS,
    POSTGRES,
    BARE,
    CONTENDERS
};

enum {
    JOB_SALES = 200000,
    READERS = 16,
    TEN_CASES = 10,
    RELAYED_BYTES_MIN = 4 /* for each sale of a job, or each operation */
};

/* The servers are started and loaded afresh for each stage. */
enum stage {
    STAGE_CALLS,
    STAGE_JOBS,
    STAGE_LARGE_JOBS,
    STAGES
};

enum kind {
    KIND_CALLS,  /* a workload, with the cache off if it is get */
    KIND_CACHED, /* get, with the cache on */
    KIND_WRITER, /* an updater beside readers that cache, against one beside readers that do not */
    KIND_IMPORT,
    KIND_JOB
};

/* They run in this order, which keeps to invariant 2 of comparison.h with few restarts. */
static const struct row {
    const char *name;
    enum stage stage;
    enum transport transport;
    enum kind kind;
    int task; /* an enum workload, or for KIND_JOB an enum job */
    int clients;
    enum pace pace; /* of a writer's readers */
} rows[] = {
    {"get-1-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_GET, 1},
    {"get-16-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_GET, 16},
    {"cached-1-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CACHED, WORKLOAD_GET, 1},
    {"cached-16-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CACHED, WORKLOAD_GET, 16},
    {"chain-1-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_CHAIN, 1},
    {"chain-16-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_CHAIN, 16},
    {"get-1-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_GET, 1},
    {"get-16-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_GET, 16},
    {"cached-1-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CACHED, WORKLOAD_GET, 1},
    {"cached-16-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CACHED, WORKLOAD_GET, 16},
    {"chain-1-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_CHAIN, 1},
    {"chain-16-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_CHAIN, 16},
    {"put-1-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_PUT, 1},
    {"put-16-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_PUT, 16},
    {"order-1-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_ORDER, 1},
    {"order-16-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_ORDER, 16},
    {"locked-1-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_LOCKED, 1},
    {"locked-16-shm", STAGE_CALLS, TRANSPORT_LOCAL, KIND_CALLS, WORKLOAD_LOCKED, 16},
    {"put-1-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_PUT, 1},
    {"put-16-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_PUT, 16},
    {"order-1-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_ORDER, 1},
    {"order-16-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_ORDER, 16},
    {"locked-1-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_LOCKED, 1},
    {"locked-16-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_CALLS, WORKLOAD_LOCKED, 16},
    {"writer-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_WRITER, WORKLOAD_UPDATE, 1},
    {"writer-paced-tcp", STAGE_CALLS, TRANSPORT_TCP, KIND_WRITER, WORKLOAD_UPDATE, 1,
     PACE_WITH_PAUSES},
    {"import-tcp", STAGE_JOBS, TRANSPORT_TCP, KIND_IMPORT, 0, 1},
    {"report-tcp", STAGE_JOBS, TRANSPORT_TCP, KIND_JOB, JOB_REPORT, 1},
    {"report-image3k-tcp", STAGE_JOBS, TRANSPORT_TCP, KIND_JOB, JOB_REPORT_IMAGE3K, 1},
    {"report-delay", STAGE_JOBS, TRANSPORT_DELAYED, KIND_JOB, JOB_REPORT, 1},
    {"report-shm", STAGE_JOBS, TRANSPORT_LOCAL, KIND_JOB, JOB_REPORT, 1},
    {"post-tcp", STAGE_JOBS, TRANSPORT_TCP, KIND_JOB, JOB_POST, 1},
    {"post-shm", STAGE_JOBS, TRANSPORT_LOCAL, KIND_JOB, JOB_POST, 1},
    {"post-delay", STAGE_JOBS, TRANSPORT_DELAYED, KIND_JOB, JOB_POST, 1},
    {"order-1-delay", STAGE_JOBS, TRANSPORT_DELAYED, KIND_CALLS, WORKLOAD_ORDER, 1},
    {"order-16-delay", STAGE_JOBS, TRANSPORT_DELAYED, KIND_CALLS, WORKLOAD_ORDER, 16},
    {"import-tcp-x10", STAGE_LARGE_JOBS, TRANSPORT_TCP, KIND_IMPORT, 0, 1},
    {"report-tcp-x10", STAGE_LARGE_JOBS, TRANSPORT_TCP, KIND_JOB, JOB_REPORT, 1},
    {"post-tcp-x10", STAGE_LARGE_JOBS, TRANSPORT_TCP, KIND_JOB, JOB_POST, 1},
};

static double seconds = 3;
static int rounds = 3;
static long sales; /* 0 for each stage's own number */
static bool is_alone;
static bool profiles;
static bool is_chosen[COUNT_OF(rows)];
static struct result medians[COUNT_OF(rows)][CONTENDERS];

/* Returns the process id of perf, or 0 if this run is not to be profiled. */
static pid_t start_profile(const struct row *row, int who)
{
    if (!profiles || who != OURS) {
        return 0;
    }
    char *file = memory_format_text("%s.perf", row->name);
    pid_t pid = fork();
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execlp("perf", "perf", "record", "-q", "-a", "-e", "cpu-clock", "-N", "-o", file,
               (char *)NULL);
        perror("cannot run perf");
        _exit(127);
    }
    assert_true(pid > 0);
    free(file);
    system_sleep_ms(400);
    return pid;
}

static void stop_profile(pid_t pid)
{
    if (pid != 0) {
        kill(pid, SIGINT);
        waitpid(pid, NULL, 0);
    }
}

static struct result run_once(struct contender *all, int who, const struct row *row)
{
    struct contender *contender = &all[row->kind == KIND_WRITER ? OURS : who];
    contender->caches_gets = who == OURS && row->kind != KIND_CALLS;
    contender->readers = row->kind == KIND_WRITER ? READERS : 0;
    contender->pace = who == BARE ? PACE_NO_READS : row->pace;
    uint64_t relayed = 0;
    if (contender->relay) {
        relayed = relay_get_bytes(contender->relay);
    }
    pid_t profile = start_profile(row, who);
    struct result result = {0};
    if (row->kind == KIND_IMPORT) {
        result.rate = (who == OURS ? eloquorum_import_sales : postgres_import_sales)(contender);
    } else if (row->kind == KIND_JOB) {
        result = comparison_run_job(contender, row->task);
    } else {
        result = comparison_run(contender, row->task, row->clients, seconds);
    }
    stop_profile(profile);
    /* A report reads every item, and so shows what the post has really written. */
    if (row->kind == KIND_JOB && row->task == JOB_POST) {
        comparison_run_job(contender, JOB_REPORT);
    }
    if (contender->relay && who == OURS) {
        double count = row->kind == KIND_JOB ? contender->sales : result.rate * seconds;
        if ((double)(relay_get_bytes(contender->relay) - relayed) < count * RELAYED_BYTES_MIN) {
            fail_test("%s has bypassed the relay; has the leader changed?", row->name);
        }
    }
    if (row->kind == KIND_IMPORT || (row->kind == KIND_JOB && row->task == JOB_POST)) {
        contender->settle(contender);
    }
    return result;
}

/* For a writer, the places of PostgreSQL and the bare server go to other kinds of reader. */
static int count_contenders(const struct row *row)
{
    if (row->kind == KIND_WRITER) {
        return row->pace == PACE_FLAT_OUT ? 3 : 2;
    }
    /* The large import only shows how ours grows, and COPY would take a minute over it. */
    if (is_alone || (row->kind == KIND_IMPORT && row->stage == STAGE_LARGE_JOBS)) {
        return 1;
    }
    return row->kind == KIND_CALLS && row->transport == TRANSPORT_TCP ? 3 : 2;
}

/* Prints a cell with a figure for each of the first `count` contenders. */
static void print_cell(int count, int decimals, const char *unit, double ours, double theirs)
{
    printf(" %.*f", decimals, ours);
    if (count > POSTGRES) {
        printf(" / %.*f", decimals, theirs);
    }
    printf("%s |", unit);
}

static void print_row(const struct row *row, int count, uint32_t loaded)
{
    const struct result *ours = &medians[row - rows][OURS];
    const struct result *theirs = &medians[row - rows][POSTGRES];
    printf("| %s |", row->name);
    print_cell(count, 0, "", ours->rate, theirs->rate);
    if (count > POSTGRES) {
        printf(" %.2f |", ours->rate / theirs->rate);
    } else {
        printf(" - |");
    }
    if (row->kind == KIND_IMPORT || row->kind == KIND_JOB) {
        print_cell(count, 3, " s", loaded / ours->rate, loaded / theirs->rate);
    } else {
        int decimals = row->kind == KIND_CACHED ? 2 : 0;
        print_cell(count, decimals, " us p50", ours->p50_us, theirs->p50_us);
        print_cell(count, decimals, " us p99", ours->p99_us, theirs->p99_us);
    }
    if (row->kind == KIND_JOB) {
        print_cell(count, 0, " MB at most in the program", ours->peak_mb, theirs->peak_mb);
    } else if (row->kind == KIND_WRITER) {
        print_cell(count, 0, " reads a second", ours->readers_rate, theirs->readers_rate);
        printf(" beside %d readers that cache / that do not |", READERS);
        if (count > BARE) {
            printf(" %.0f a second beside %d busy loops that make no calls |",
                   medians[row - rows][BARE].rate, READERS);
        }
    } else if (row->kind == KIND_CACHED) {
        printf(" steady state, with the cache filled beforehand |");
    } else if (count > BARE) {
        printf(" bare ratio %.2f |", medians[row - rows][BARE].rate / theirs->rate);
    }
    printf("\n");
}

/* The contenders take turns, so that a slow minute of the machine hits them all. */
static void measure_row(struct contender *all, const struct row *row)
{
    int count = count_contenders(row);
    int row_rounds = row->kind == KIND_IMPORT ? 1 : rounds;
    struct result results[CONTENDERS][COMPARISON_ROUNDS_MAX] = {0};
    for (int turn = 0; turn < count * row_rounds; turn++) {
        results[turn % count][turn / count] = run_once(all, turn % count, row);
    }
    for (int who = 0; who < count; who++) {
        medians[row - rows][who] = comparison_take_median(results[who], row_rounds);
    }
    print_row(row, count, all[OURS].sales);
}

static void set_transport(struct contender *all, enum transport transport)
{
    eloquorum_set_transport(&all[OURS], transport);
    if (!is_alone) {
        postgres_set_transport(&all[POSTGRES], transport);
    }
    for (int who = OURS; transport == TRANSPORT_DELAYED && who <= (is_alone ? OURS : POSTGRES);
         who++) {
        all[who].caches_gets = false;
        double round_trip_us = comparison_run(&all[who], WORKLOAD_GET, 1, 0.2).p50_us;
        printf("Through the relay, a get from %s takes %.0f us.\n",
               who == OURS ? "Eloquorum" : "PostgreSQL", round_trip_us);
        assert_true(round_trip_us >= RELAY_ROUND_TRIP_US);
    }
}

/* Starts and loads the servers, but leaves the sales to the first row if that is an import. */
static void start_stage(struct contender *all, const struct row *first)
{
    uint32_t count = first->stage == STAGE_CALLS ? COMPARISON_SALES : JOB_SALES;
    count = sales > 0 ? (uint32_t)sales : count;
    count *= first->stage == STAGE_LARGE_JOBS ? 10 : 1;
    if (!is_alone) {
        all[BARE] = baseline_start();
        all[POSTGRES] = postgres_start(count);
    }
    all[OURS] = eloquorum_start(count, COMPARISON_CACHE_MB, false);
    eloquorum_load_masters(&all[OURS]);
    if (first->kind != KIND_IMPORT) {
        eloquorum_import_sales(&all[OURS]);
        all[OURS].settle(&all[OURS]);
    }
    if (!is_alone && (first->kind != KIND_IMPORT || count_contenders(first) == 1)) {
        postgres_load_sales(&all[POSTGRES]);
        all[POSTGRES].settle(&all[POSTGRES]);
    }
    printf("With %u sales:\n", count);
    if (!is_alone) {
        printf("A bare sync takes %.0f us.\n", baseline_measure_sync(all[OURS].place->directory));
    }
}

static void measure_stage(enum stage stage)
{
    struct contender all[CONTENDERS] = {0};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (!is_chosen[i] || rows[i].stage != stage) {
            continue;
        }
        if (!all[OURS].place) {
            start_stage(all, &rows[i]);
        }
        if (rows[i].transport != all[OURS].transport) {
            set_transport(all, rows[i].transport);
        }
        measure_row(all, &rows[i]);
    }
    if (all[OURS].place) {
        eloquorum_stop(&all[OURS]);
    }
    if (all[POSTGRES].place) {
        postgres_stop(&all[POSTGRES]);
        baseline_stop(&all[BARE]);
    }
}

/* Prints nothing unless all ten have been measured. */
static void summarise_ten_cases(enum transport transport, const char *label)
{
    int count = 0;
    double product = 1;
    double bare_product = 1;
    double least = INFINITY;
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (is_chosen[i] && rows[i].kind == KIND_CALLS && rows[i].transport == transport) {
            double ratio = medians[i][OURS].rate / medians[i][POSTGRES].rate;
            count++;
            product *= ratio;
            bare_product *= medians[i][BARE].rate / medians[i][POSTGRES].rate;
            least = MIN(least, ratio);
        }
    }
    if (count < TEN_CASES) {
        return;
    }
    printf("The ten cases, %s: geometric mean of the ratios %.2f, least %.2f", label,
           pow(product, 1.0 / count), least);
    if (transport == TRANSPORT_TCP) {
        printf(", geometric mean of the bare ratios %.2f", pow(bare_product, 1.0 / count));
    }
    printf("\n");
}

static void summarise_growth(size_t large)
{
    for (size_t i = 0; i < large; i++) {
        if (is_chosen[i] && strncmp(rows[i].name, rows[large].name, strlen(rows[i].name)) == 0) {
            printf("| %s, with ten times the data |", rows[i].name);
            print_cell(count_contenders(&rows[large]), 1, " times as long",
                       10 * medians[i][OURS].rate / medians[large][OURS].rate,
                       10 * medians[i][POSTGRES].rate / medians[large][POSTGRES].rate);
            printf("\n");
        }
    }
}

TEST(measure_both)
{
    printf(
        "Rows named tcp compare TCP with TCP, and shm shared memory with the Unix socket. Those\n"
        "named delay add %d us to each round trip. In get, libeloq's cache is off.\n"
        "| Row | Operations or sales a second, Eloquorum / PostgreSQL | Ratio | Details |\n",
        RELAY_ROUND_TRIP_US);
    for (enum stage stage = 0; stage < STAGES; stage++) {
        measure_stage(stage);
    }
    if (!is_alone) {
        summarise_ten_cases(TRANSPORT_TCP, "TCP against TCP");
        summarise_ten_cases(TRANSPORT_LOCAL, "shared memory against the Unix socket");
    }
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (is_chosen[i] && rows[i].stage == STAGE_LARGE_JOBS) {
            summarise_growth(i);
        }
    }
    printf("The results and the data are as they should be.\n");
}

static bool choose_rows(const char *pattern)
{
    bool matches = false;
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (fnmatch(pattern, rows[i].name, FNM_EXTMATCH) == 0) {
            is_chosen[i] = true;
            matches = true;
        }
    }
    if (!matches) {
        fprintf(stderr, "no row matches %s; --list names them\n", pattern);
    }
    return matches;
}

static bool parse_arguments(int argc, char **argv)
{
    static const struct option options[] = {{"rows", required_argument, NULL, 'r'},
                                            {"sales", required_argument, NULL, 's'},
                                            {"alone", no_argument, NULL, 'a'},
                                            {"profile", no_argument, NULL, 'p'},
                                            {"list", no_argument, NULL, 'l'},
                                            {"help", no_argument, NULL, '?'},
                                            {0}};
    bool has_rows = false;
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == '?' || (option == 'r' && !choose_rows(optarg))) {
            return false;
        }
        if (option == 's') {
            sales = strtol(optarg, NULL, 10);
            if (sales <= 0 || sales > 100000000 || sales % 1000 != 0) {
                return false;
            }
        } else if (option == 'l') {
            for (size_t i = 0; i < COUNT_OF(rows); i++) {
                puts(rows[i].name);
            }
            exit(0);
        }
        has_rows = has_rows || option == 'r';
        is_alone = is_alone || option == 'a';
        profiles = profiles || option == 'p';
    }
    if (!has_rows) {
        choose_rows("*");
    }
    if (optind < argc) {
        seconds = strtod(argv[optind++], NULL);
    }
    if (optind < argc) {
        rounds = (int)strtol(argv[optind++], NULL, 10);
    }
    return optind == argc && seconds > 0 && seconds <= 300 && rounds >= 1 &&
           rounds <= COMPARISON_ROUNDS_MAX;
}

int main(int argc, char **argv)
{
    if (!parse_arguments(argc, argv)) {
        fputs(usage, stderr);
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    const struct CMUnitTest tests[] = {cmocka_unit_test(measure_both)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
