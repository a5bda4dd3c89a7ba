/*
 * fwaudit: reads forward logs, and reports who changed what, and when.
 *
 * A record names its session, database and set by number. The names come from earlier records of
 * the log, or, if the log does not go back that far, from the catalog in a snapshot.
 */
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/base/timestamp.h"
#include "common/base/tool.h"
#include "ctl/fwaudit/audit_file.h"
#include "ctl/fwaudit/follow.h"
#include "ctl/fwaudit/report.h"
#include "ctl/offline/backup.h"
#include "ctl/offline/timeline.h"
#include "ctl/shared/admin.h"
#include "ctl/shared/output.h"
#include "forwardlog/archive_reader.h"
#include "storage/image/types/batch.h"
#include "storage/image/types/restore.h"

#define FILTER_ADVICE                                                                              \
    "there are no filter expressions; use --database, --set, --user, --since and --until, "        \
    "or pipe --json through jq"

static const struct tool tool = {
    .name = "fwaudit",
    .letters = "B:C:D:S:U:F:T:jrmi:I:xo:c:Z" ADMIN_LETTERS,
    .long_options = {{"database", 'D', true},
                     {"set", 'S', true},
                     {"user", 'U', true},
                     {"since", 'F', true},
                     {"until", 'T', true},
                     {"json", 'j', false},
                     {"backup", 'B', true},
                     {"cluster", 'C', true},
                     {"follow", 'W', false},
                     {"from", 'P', true},
                     {"snapshot", 'N', false},
                     {"heartbeat", 'H', true}},
    .old_options = {TOOL_OLD_DEBUG,
                    {"e:", TOOL_REFUSED, FILTER_ADVICE},
                    {"f:", TOOL_REFUSED, FILTER_ADVICE},
                    {"M", TOOL_IGNORED, "no item is encrypted, so no master key is needed"},
                    {"v", TOOL_IGNORED, "the report always has every detail"}},
    .usage =
        "usage: fwaudit [options] path ...\n"
        "       fwaudit --follow --json [options]\n"
        "Prints the changes in forward logs: archives, the directories of nodes, or segments.\n"
        "It also reads the audit files that -o has written.\n\n"
        "  -D, --database name   only this database\n"
        "  -S, --set name        only this data set\n"
        "  -U, --user name       only this user, of the database or of the system\n"
        "  -F, --since time      from this time on, written as for dbrecover\n"
        "  -T, --until time      up to and including this time\n"
        "  -j, --json            one JSON object on each line\n"
        "  -B, --backup dir      take the names of items from this backup, if the logs do not go\n"
        "                        back to the schema (default: from the servers in EQ_DBSERVER)\n"
        "  -C, --cluster id      where the logs are of several clusters, this one; the first "
        "digits\n"
        "                        of its id will do (default: that of the backup)\n"
        "  -i count              show the values of only the first items\n"
        "  -I list               show the values of only these items, or with -i of these too\n"
        "  -x                    also show each entry in hexadecimal\n"
        "  -o file               write an audit file (- for standard output), and no report\n"
        "  -c comment            with -o: begin the file with this comment\n"
        "  -Z                    with -o: compress the file with gzip\n"
        "  -r                    with -o: print the report too\n"
        "  -m                    accepted for old scripts: the report always has the memos\n\n"
        "With --follow, it prints committed changes from the servers as they happen. Of\n"
        "the options above, it takes -D, -S, -U, -i and -I.\n\n"
        "  --from position       go on after the object that had this position\n"
        "  --snapshot            begin with a consistent copy of the present entries\n"
        "  --heartbeat seconds   print a position at the start, and when nothing changes\n"
        "It exits with 3 if the position is no longer kept.\n\n" ADMIN_USAGE};

/* One run of the program. */
struct audit {
    const char *const *options; /* the values of the options, by letter */
    struct report_style style;  /* what -i, -I and -x ask for */
    struct timeline timeline;   /* gives each record's elapsed time */
    /* Only records with elapsed times in this range are shown. */
    int64_t since_us;
    int64_t until_us;
    int64_t elapsed_us;               /* that of the current record */
    struct audit_writer *writer;      /* the file of -o, or NULL */
    struct log_dictionary dictionary; /* the names of databases, sets and programs */
    struct map pending; /* sessions with a write shown whose transaction has not ended */
    struct arena arena; /* holds the program of the current record */
};

/* Returns the action's name in the report, or NULL for a record that is not reported. */
static const char *fwaudit_name_action(const Record__Record *record)
{
    static const char *const memos[] = {"MEMO", "MEMO", "DBBEGIN", "DBEND", "BEGIN"};
    static const char *const actions[] = {
        [RECORD__KIND__SESSION_END] = "ROLLBACK", [RECORD__KIND__DEFINE] = "SCHEMA",
        [RECORD__KIND__CREATE] = "CREATE",        [RECORD__KIND__PUT] = "PUT",
        [RECORD__KIND__UPDATE] = "UPDATE",        [RECORD__KIND__DELETE] = "DELETE",
        [RECORD__KIND__ERASE] = "ERASE",          [RECORD__KIND__PURGE] = "PURGE",
        [RECORD__KIND__COMMIT] = "COMMIT",        [RECORD__KIND__ROLLBACK] = "ROLLBACK",
        [RECORD__KIND__CONFIGURE] = "PROPERTY",   [RECORD__KIND__RESTORE] = "RESTORE",
        [RECORD__KIND__ADMINISTER] = "DBUTIL"};
    if (record->kind == RECORD__KIND__MEMO) {
        return record->mode < COUNT_OF(memos) ? memos[record->mode] : memos[0];
    }
    bool loading = record->kind == RECORD__KIND__RESTORE && record->mode != RESTORE_END;
    if (record->source != 0) {
        return "RESTRUCTURE";
    }
    if (loading || (size_t)record->kind >= COUNT_OF(actions)) {
        return NULL;
    }
    return actions[record->kind];
}

/* Returns whether the record affects the named set. A purge that lists no sets affects all. */
static bool fwaudit_has_set(const struct finding *finding, const char *name)
{
    const Record__Record *record = finding->record;
    if (finding->set) {
        return strcasecmp(finding->set->name, name) == 0;
    }
    bool found = record->kind == RECORD__KIND__PURGE && record->n_sets == 0;
    for (size_t i = 0; finding->schema && i < record->n_sets; i++) {
        found = found || (record->sets[i] < finding->schema->set_count &&
                          strcasecmp(finding->schema->sets[record->sets[i]].name, name) == 0);
    }
    return found;
}

static bool fwaudit_passes_filters(const struct audit *audit, const struct finding *finding)
{
    const char *database = audit->options['D'];
    const char *user = audit->options['U'];
    const char *set = audit->options['S'];
    if (audit->elapsed_us < audit->since_us || audit->elapsed_us > audit->until_us) {
        return false;
    }
    if (database && (!finding->schema || strcasecmp(finding->schema->name, database) != 0)) {
        return false;
    }
    if (set && !fwaudit_has_set(finding, set)) {
        return false;
    }
    if (!user) {
        return true;
    }
    const Client__Program *program = finding->program;
    return program &&
           (strcasecmp(program->login, user) == 0 || strcmp(program->system_user, user) == 0);
}

static void fwaudit_print(const struct audit *audit, const struct finding *finding)
{
    if (audit->options['j']) {
        report_print_json(report_make_json(finding));
    } else if (!audit->writer || audit->options['r']) {
        report_print_text(finding);
    }
}

static void fwaudit_take_record(struct audit *audit, uint64_t index, const Record__Record *record)
{
    log_dictionary_on_record(&audit->dictionary, record);
    struct finding finding = {.log_index = index,
                              .record = record,
                              .action = fwaudit_name_action(record),
                              .style = &audit->style};
    if (!finding.action || record->session == 0) {
        return;
    }
    arena_reset(&audit->arena);
    const Client__Program *session_program =
        log_dictionary_find_program(&audit->dictionary, record->session, &audit->arena);
    finding.program = session_program;
    /* A record may name a user other than the one that its session logged on as. */
    Client__Program program;
    if (finding.program && record->login[0] != '\0') {
        program = *finding.program;
        program.login = record->login;
        finding.program = &program;
    }
    finding.schema = log_dictionary_find_schema(&audit->dictionary, record->database);
    bool writes = report_is_write(&finding);
    if (writes && finding.schema && record->set < finding.schema->set_count) {
        CHECK(finding.schema->sets);
        finding.set = &finding.schema->sets[record->set];
    }
    /* Whatever the filters, a write that is shown is followed by its commit or rollback. */
    bool ends = record->database == 0 && record->kind != RECORD__KIND__ADMINISTER;
    bool is_shown;
    if (ends) {
        is_shown = map_get_number(&audit->pending, record->session) != 0;
    } else {
        is_shown = fwaudit_passes_filters(audit, &finding);
    }
    /* A transaction may end here, and have its writes in the file of earlier logs. */
    if (audit->writer && (is_shown || ends)) {
        audit_file_add(audit->writer, &finding, session_program);
    }
    if (is_shown) {
        fwaudit_print(audit, &finding);
        if (writes && record->level > 0) {
            map_put(&audit->pending, record->session)->number = 1;
        }
    }
    if (ends && record->level == 0) {
        map_remove(&audit->pending, record->session);
    }
    if (record->kind == RECORD__KIND__SESSION_END) {
        log_dictionary_forget_session(&audit->dictionary, record->session);
    }
}

/* Fills the dictionary from the first rows of a snapshot, and reads no further than it must. */
static bool fwaudit_read_catalog(struct audit *audit, struct backup *backup,
                                 const struct cluster_id *cluster, struct error *error)
{
    struct cluster_id theirs = backup_get_cluster(backup);
    if (!cluster_id_equal(&theirs, cluster)) {
        return error_set(error, "it is of another cluster than the logs");
    }
    for (;;) {
        const Copy__Part *part = backup_read_part(backup, error);
        if (!part) {
            return false;
        }
        if (part->body_case != COPY__PART__BODY_ROWS ||
            !log_dictionary_take_rows(&audit->dictionary, message_get_bytes(part->rows))) {
            return true;
        }
    }
}

static bool fwaudit_fetch_catalog(struct audit *audit, const struct cluster_id *cluster,
                                  struct error *error)
{
    struct member_list *member_list =
        admin_create_member_list(&(struct tool_options){0}, NULL, error);
    if (!member_list) {
        return false;
    }
    struct backup backup;
    struct backup_request request = {.mb_per_second = UINT32_MAX};
    bool ok = backup_open_server(&backup, member_list, request, error) &&
              fwaudit_read_catalog(audit, &backup, cluster, error);
    backup_close(&backup);
    admin_destroy_member_list(member_list);
    return ok;
}

/* Loads the catalog from the backup that -B names, or else from a server. */
static bool fwaudit_load_catalog(struct audit *audit, const struct cluster_id *cluster,
                                 struct error *error)
{
    const char *directory = audit->options['B'];
    bool ok;
    if (directory) {
        struct backup backup;
        ok = backup_open_directory(&backup, directory, error) &&
             fwaudit_read_catalog(audit, &backup, cluster, error);
        backup_close(&backup);
    } else {
        ok = fwaudit_fetch_catalog(audit, cluster, error);
    }
    return ok || error_wrap(error, "cannot learn the names of databases and items from %s",
                            directory ? directory : "a server");
}

static bool fwaudit_take_batch(struct audit *audit, struct batch_reader *reader, uint64_t index,
                               struct bytes batch, bool reports, struct error *error)
{
    if (!batch_open(reader, batch, error)) {
        return false;
    }
    const Record__Record *record;
    while (batch_read(reader, &record, error)) {
        if (!record) {
            return true;
        }
        audit->elapsed_us = timeline_add_record(&audit->timeline, index, record);
        if (reports) {
            fwaudit_take_record(audit, index, record);
        }
    }
    return false;
}

/* Reads the logs from their start to their end. Without `reports`, it only fills the timeline. */
static bool fwaudit_read_log(struct audit *audit, struct archive_reader *archive_reader,
                             bool reports, struct error *error)
{
    struct batch_reader reader = {0};
    bool ok = true;
    for (uint64_t index = archive_reader_get_first_index(archive_reader); ok; index++) {
        struct log_entry entry;
        enum archive_reader_result result =
            archive_reader_read(archive_reader, index, &entry, error);
        if (result != ARCHIVE_READER_ENTRY) {
            ok = result == ARCHIVE_READER_END;
            break;
        }
        if (entry.type == LOG_ENTRY_RECORDS) {
            ok = fwaudit_take_batch(audit, &reader, index, entry.data, reports, error);
        }
    }
    batch_free_reader(&reader);
    return ok;
}

/*
 * Converts --since and --until to elapsed times. Where a jump of the clock makes a time ambiguous,
 * it takes the reading that hides the fewest records.
 */
static void fwaudit_locate_times(struct audit *audit, struct archive_reader *archive_reader,
                                 struct timestamp_span since, struct timestamp_span until)
{
    fwaudit_read_log(audit, archive_reader, false, &(struct error){0});
    struct timeline_reading readings[TIMELINE_READINGS_MAX];
    if (audit->options['F']) {
        audit->since_us = INT64_MAX;
        for (size_t i = timeline_find_readings(&audit->timeline, since, readings); i > 0; i--) {
            audit->since_us = MIN(audit->since_us, readings[i - 1].first_us);
        }
    }
    if (audit->options['T']) {
        audit->until_us = INT64_MIN;
        for (size_t i = timeline_find_readings(&audit->timeline, until, readings); i > 0; i--) {
            audit->until_us = MAX(audit->until_us, readings[i - 1].last_us);
        }
    }
    timeline_print_jumps(&audit->timeline);
    timeline_free(&audit->timeline);
}

/*
 * Finds the cluster that --cluster names among the logs. It leaves `cluster` alone if none is
 * named, which is allowed only if the logs are of one cluster.
 */
static bool fwaudit_choose_cluster(const struct tool_options *options, struct cluster_id *cluster,
                                   struct error *error)
{
    const char *wanted = options->values['C'];
    size_t count = 0;
    struct archive_reader_cluster *clusters =
        archive_reader_list_clusters(options->words, options->word_count, &count);
    struct buffer names = {0};
    size_t matches = 0;
    for (size_t i = 0; i < count; i++) {
        struct cluster_id_text id = cluster_id_format(&clusters[i].id);
        buffer_print(&names, "%s%s (from entry %" PRIu64 ")", i > 0 ? ", " : "", id.text,
                     clusters[i].first_index);
        if (wanted && strncasecmp(id.text, wanted, strlen(wanted)) == 0) {
            *cluster = clusters[i].id;
            matches++;
        }
    }
    size_t candidates = wanted ? matches : count;
    bool ok = count == 0 || candidates == 1;
    if (!ok) {
        error_set(error,
                  "choose one cluster with --cluster ID, or by a backup of it with -B; "
                  "there are logs of %s",
                  buffer_get_text(&names));
    }
    buffer_free(&names);
    free(clusters);
    return ok;
}

static bool fwaudit_read_logs(struct audit *audit, const struct tool_options *options,
                              struct timestamp_span since, struct timestamp_span until,
                              struct error *error)
{
    const char *const *values = options->values;
    struct manifest manifest = {0};
    bool has_cluster;
    if (values['B'] && !values['C']) {
        has_cluster = backup_read_manifest(values['B'], &manifest, error);
    } else {
        has_cluster = fwaudit_choose_cluster(options, &manifest.cluster, error);
    }
    if (!has_cluster) {
        return false;
    }
    struct cluster_id cluster = manifest.cluster;
    struct archive_reader *archive_reader =
        archive_reader_open(options->words, options->word_count, &cluster, error);
    bool ok = archive_reader != NULL;
    if (ok && archive_reader_get_first_index(archive_reader) > 1 &&
        !fwaudit_load_catalog(audit, &cluster, error)) {
        /*
         * Numbers can stand in for names in a report. But a filter by name would silently match
         * nothing, and an audit file would never get the names.
         */
        ok = !values['B'] && !values['D'] && !values['S'] && !values['o'];
        if (ok) {
            fprintf(stderr, "fwaudit: %s; name a backup with -B\n", error->text);
        }
    }
    if (ok && (values['F'] || values['T'])) {
        fwaudit_locate_times(audit, archive_reader, since, until);
    }
    ok = ok && fwaudit_read_log(audit, archive_reader, true, error);
    archive_reader_close(archive_reader);
    return ok;
}

static void fwaudit_on_stored_record(void *context, uint64_t index, const Record__Record *record)
{
    struct audit *audit = context;
    if (!record) {
        log_dictionary_free(&audit->dictionary);
        audit->dictionary = (struct log_dictionary){0};
        if (audit->writer) {
            audit_file_reset_names(audit->writer);
        }
        return;
    }
    /* An audit file has too few records to show jumps of the clock, so their timestamps count. */
    audit->elapsed_us = (int64_t)record->time_us;
    fwaudit_take_record(audit, index, record);
}

static bool fwaudit_read_files(struct audit *audit, const struct tool_options *options,
                               struct error *error)
{
    if (options->values['B'] || options->values['C']) {
        return error_set(error, "-B and --cluster are for logs; audit files need neither");
    }
    audit_file_sort(options->words, options->word_count);
    for (size_t i = 0; i < options->word_count; i++) {
        if (!audit_file_read(options->words[i], fwaudit_on_stored_record, audit, error)) {
            return false;
        }
    }
    return true;
}

/* Checks that the paths are all logs or all audit files, and that -o names none of them. */
static bool fwaudit_check_paths(const struct tool_options *options, bool *are_audit_files,
                                struct error *error)
{
    *are_audit_files = audit_file_recognise(options->words[0]);
    for (size_t i = 0; i < options->word_count; i++) {
        const char *path = options->words[i];
        if (audit_file_recognise(path) != *are_audit_files) {
            return error_set(error,
                             "only one of %s and %s is an audit file; read logs and audit files "
                             "in separate runs",
                             options->words[0], path);
        }
        if (options->values['o'] && output_is_same_file(options->values['o'], path)) {
            return error_set(error, "-o would replace %s, which is to be read; name another file",
                             path);
        }
    }
    return true;
}

static bool fwaudit_run(struct audit *audit, const struct tool_options *options,
                        struct error *error)
{
    const char *const *values = options->values;
    struct timestamp_span since = {0};
    struct timestamp_span until = {0, INT64_MAX};
    bool are_audit_files;
    if ((values['F'] && !timestamp_parse(values['F'], &since, error)) ||
        (values['T'] && !timestamp_parse(values['T'], &until, error)) ||
        !fwaudit_check_paths(options, &are_audit_files, error)) {
        return false;
    }
    if (values['o']) {
        audit->writer = audit_file_create(values['o'], values['c'], values['Z'], error);
        if (!audit->writer) {
            return false;
        }
    }
    bool ok;
    if (are_audit_files) {
        audit->since_us = (int64_t)since.first_us;
        audit->until_us = (int64_t)until.last_us;
        ok = fwaudit_read_files(audit, options, error);
    } else {
        ok = fwaudit_read_logs(audit, options, since, until, error);
    }
    if (audit->writer) {
        return audit_file_finish(audit->writer, ok, error);
    }
    return ok;
}

/* Exits if the options for an audit file do not go together. */
static void fwaudit_check_output_options(const char *const *values)
{
    if (!values['o'] && (values['c'] || values['Z'])) {
        tool_refuse_usage(&tool, "-c and -Z are for an audit file; name one with -o");
    }
    if (values['o'] && strcmp(values['o'], "-") == 0 && (values['r'] || values['j'])) {
        tool_refuse_usage(&tool, "-o - and a report cannot share standard output; name a file");
    }
}

int main(int argc, char **argv)
{
    struct tool_options options;
    tool_parse_options(&tool, argc, argv, 0, SIZE_MAX, &options);
    struct audit audit = {.options = options.values, .since_us = INT64_MIN, .until_us = INT64_MAX};
    audit.style.item_names = options.values['I'];
    audit.style.first_items = options.values['I'] ? 0 : UINT32_MAX;
    audit.style.shows_bytes = options.values['x'];
    if (options.values['i'] &&
        !text_parse_number(options.values['i'], UINT32_MAX, &audit.style.first_items)) {
        tool_refuse_usage(&tool, "-i needs a number of items");
    }
    if (options.counts['I'] > 1) {
        tool_refuse_usage(&tool, "give -I once, with commas between the items");
    }
    if (options.values['W']) {
        return follow_run(&tool, &options, &audit.style);
    }
    if (options.word_count == 0) {
        tool_refuse_usage(&tool, "name the logs to read, or give --follow");
    }
    for (const char *letter = "PNHuphs"; *letter != '\0'; letter++) {
        if (options.values[(int)*letter]) {
            tool_refuse_usage(&tool,
                              "--from, --snapshot, --heartbeat, -u, -p, -h and -s need --follow");
        }
    }
    fwaudit_check_output_options(options.values);
    struct error error;
    bool ok = fwaudit_run(&audit, &options, &error);
    timeline_free(&audit.timeline);
    log_dictionary_free(&audit.dictionary);
    map_free(&audit.pending);
    arena_free(&audit.arena);
    return tool_finish(&tool, ok, &error);
}
