#include "common/config/config.h"

#include <ctype.h>
#include <errno.h>
#include <ini.h>
#include <limits.h>
#include <strings.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "common/base/logger.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/config/config_eloquence.h"
#include "common/config/config_keys.h"
#include "common/config/config_value.h"
#include "common/disk/file.h"

enum {
    LINE_MAX_BYTES = PATH_MAX + 100,
    NOTES_MAX_BYTES = 1024 * 1024,
    DEVICES_MAX = 10000
};

/* The state of reading one file, which inih passes to our callbacks. */
struct parser {
    struct config *config;
    char *rest;                          /* the text that has not been read */
    unsigned line;                       /* the number of the current line */
    unsigned key_lines[CONFIG_KEYS_MAX]; /* where each of config_keys was set, or 0 */
    bool has_cluster;                    /* there is a [Cluster] section */
    bool has_leading_semicolon;          /* one directly follows this line's equals sign */
    bool has_cut_notes;                  /* a note says that the later ones are left out */
    char *fwlog;                         /* the value of FwLog, or NULL; owned */
    unsigned fwlog_line;                 /* where that was set */
    struct error *error;                 /* once it is set, no more lines are read */
};

const char *config_find_installed(const char *root)
{
    static const char *const paths[] = {
        "/etc/eloquorum/eloqdb.cfg",         "/etc/opt/eloquence/8.4/eloqdb.cfg",
        "/etc/opt/eloquence/8.3/eloqdb.cfg", "/etc/opt/eloquence/8.2/eloqdb.cfg",
        "/etc/opt/eloquence/8.1/eloqdb.cfg", "/etc/opt/eloquence/8.0/eloqdb.cfg",
        "/etc/opt/eloquence6/eloqdb6.cfg"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        char *path = memory_format_text("%s%s", root, paths[i]);
        /* A file that this user may not see must not give way to another server's. */
        bool may_exist = access(path, F_OK) == 0 || errno == EACCES;
        free(path);
        if (may_exist) {
            return paths[i];
        }
    }
    return paths[0];
}

const char *config_find_default(void)
{
    if (access("eloqdb.cfg", F_OK) == 0) {
        return "eloqdb.cfg";
    }
    return config_find_installed("");
}

char *config_make_path(const struct config *config, const char *value)
{
    if (value[0] == '/') {
        return memory_format_text("%s", value);
    }
    char *directory = file_get_directory(config->path);
    char *path = memory_format_text("%s/%s", directory, value);
    free(directory);
    return path;
}

/* Parses [host:]port. Without a host, it means every address of `default_host`. */
static bool config_parse_address(const char *value, const char *default_host,
                                 struct address *address, struct error *error)
{
    if (strchr(value, ':')) {
        return address_parse(value, address, error);
    }
    if (!address_parse(default_host, address, error)) {
        return false;
    }
    return address_parse_service(value, &address->port, error);
}

/* Parses [host:]port with Eloquence's suffix, if any: /4 for IPv4 only, and /6 or /46 for both. */
static bool config_parse_service(const char *value, struct address *address, struct error *error)
{
    if (strstr(value, "://")) {
        return error_set(error, "\"%.80s\" is a URL; give only host:port, or a port", value);
    }
    const char *suffix = strchrnul(value, '/');
    bool is_ipv4 = strcmp(suffix, "/4") == 0;
    if (*suffix != '\0' && !is_ipv4 && strcmp(suffix, "/6") != 0 && strcmp(suffix, "/46") != 0) {
        return error_set(error, "\"%.80s\": only /4, /6 or /46 may follow the port", value);
    }
    char *plain = memory_format_text("%.*s", (int)(suffix - value), value);
    bool ok = config_parse_address(plain, is_ipv4 ? "127.0.0.1" : "", address, error);
    free(plain);
    return ok;
}

bool config_override_service(struct config *config, const char *value, struct error *error)
{
    struct address address;
    if (!config_parse_service(value, &address, error)) {
        return false;
    }
    if (!strchr(value, ':')) {
        memcpy(address.host, config->service.host, sizeof address.host);
    }
    if (config->cluster_name && !address_equal(&address, &config->service)) {
        return error_set(error, "the other nodes expect this one at %s; change Member%u instead",
                         address_format(&config->service).text, config->node);
    }
    config->service = address;
    return true;
}

/* Parses the value of one of config_keys, and stores it in the key's field. */
static bool config_set_key(struct config *config, const struct config_key *key, const char *value,
                           struct error *error)
{
    void *field = (char *)config + key->offset;
    if (key->kind == KEY_NUMBER) {
        uint64_t number;
        if (!text_parse_number(value, key->maximum, &number) || number < key->minimum) {
            return error_set(error, "\"%.80s\" is not a whole number from %u to %u", value,
                             key->minimum, key->maximum);
        }
        *(uint32_t *)field = (uint32_t)number;
        return true;
    }
    if (key->kind == KEY_SERVICE) {
        return config_parse_service(value, field, error);
    }
    char **text = field;
    CHECK(!*text); /* A key that is given twice has been refused. */
    if (key->kind == KEY_SECRET && strncmp(value, "file:", 5) == 0) {
        char *path = config_make_path(config, value + 5);
        *text = memory_format_text("file:%s", path);
        free(path);
        return true;
    }
    if (key->kind == KEY_TEXT) {
        /* The cluster's id comes from its name, and must not change with the file's encoding. */
        for (const char *at = value; *at != '\0'; at++) {
            if (*at < ' ' || *at > '~') {
                return error_set(error, "it may have only printable ASCII characters");
            }
        }
    }
    if (key->kind == KEY_LOG_FILE && strcasecmp(value, "console") == 0) {
        value = "stderr";
    }
    bool is_log_path = key->kind == KEY_LOG_FILE && strcasecmp(value, "syslog") != 0 &&
                       strcasecmp(value, "stderr") != 0;
    if (key->kind == KEY_PATH || is_log_path) {
        *text = config_make_path(config, value);
    } else {
        *text = memory_format_text("%s", value);
    }
    if (key->kind == KEY_LOG_FLAGS) {
        return logger_set_flags(NULL, value, error);
    }
    return true;
}

/* Splits the value of Replaces into a cluster id and addresses. */
static bool config_set_replaced(struct config *config, char *value, struct error *error)
{
    char *state = NULL;
    char *id = strtok_r(value, " \t,", &state);
    for (char *at = id; at && *at != '\0'; at++) {
        *at = (char)tolower((unsigned char)*at);
    }
    if (!id || strlen(id) != 2 * (size_t)CLUSTER_ID_BYTES ||
        !cluster_id_parse(id, &config->replaced)) {
        return error_set(error, "give the cluster's id, which has 32 hexadecimal digits, and then "
                                "any of its addresses for programs");
    }
    for (;;) {
        const char *word = strtok_r(NULL, " \t,", &state);
        if (!word) {
            return true;
        }
        if (config->replaced_member_count == CONFIG_MEMBERS_MAX) {
            return error_set(error, "there are more than %d addresses", CONFIG_MEMBERS_MAX);
        }
        struct address *address = &config->replaced_members[config->replaced_member_count++];
        if (!address_parse(word, address, error)) {
            return false;
        }
    }
}

/* Parses a MemberN line, and inserts the member in the order of node numbers. */
static bool config_add_member(struct config *config, uint32_t node, char *value,
                              struct error *error)
{
    if (config_find_member(config, node) || config->member_count == CONFIG_MEMBERS_MAX) {
        return error_set(error, "it is given twice, or there are more than %d members",
                         CONFIG_MEMBERS_MAX);
    }
    char *state = NULL;
    const char *clients = strtok_r(value, " \t,", &state);
    const char *peers = strtok_r(NULL, " \t,", &state);
    if (!clients || !peers || strtok_r(NULL, " \t,", &state)) {
        return error_set(error, "give two addresses, for programs and for the other nodes, such as "
                                "127.0.0.1:8102 127.0.0.1:8104");
    }
    struct config_member member = {.node = node};
    if (!config_parse_service(clients, &member.clients, error) ||
        !config_parse_service(peers, &member.peers, error)) {
        return false;
    }
    uint32_t index = config->member_count++;
    for (; index > 0 && config->members[index - 1].node > node; index--) {
        config->members[index] = config->members[index - 1];
    }
    config->members[index] = member;
    return true;
}

/*
 * Returns true for [Server] and [Config]. They are interchangeable, because Eloquence's manuals do
 * not say for every key which of them it is in.
 */
static bool config_is_general(const char *section)
{
    return strcasecmp(section, "Server") == 0 || strcasecmp(section, "Config") == 0;
}

static bool config_is_right_section(const char *wanted, const char *given)
{
    return strcasecmp(wanted, given) == 0 ||
           (config_is_general(wanted) && config_is_general(given));
}

/* Sets the key at `index` in config_keys, unless it is in the wrong section or was set before. */
static bool config_set_known(struct parser *parser, size_t index, const char *section, char *value)
{
    const struct config_key *key = &config_keys[index];
    if (!config_is_right_section(key->section, section)) {
        return error_set(parser->error, "it belongs in [%s]", key->section);
    }
    if (parser->key_lines[index] != 0) {
        return error_set(parser->error, "it was already set in line %u", parser->key_lines[index]);
    }
    parser->key_lines[index] = parser->line;
    if (!config_set_key(parser->config, key, value, parser->error)) {
        return false;
    }
    if (key->offset == offsetof(struct config, replaces)) {
        return config_set_replaced(parser->config, value, parser->error);
    }
    return true;
}

/* Returns true if the current line may get a note. The first line that may not says so instead. */
static bool config_admit_note(struct parser *parser)
{
    struct config *config = parser->config;
    if (config->notes.size >= NOTES_MAX_BYTES && !parser->has_cut_notes) {
        parser->has_cut_notes = true;
        buffer_print(&config->notes,
                     "%s:%u: further notes are left out; correct the lines above to see them\n",
                     config->path, parser->line);
    }
    return !parser->has_cut_notes;
}

/* Adds a note on the key `name` in the current line. `finding` follows the name at once. */
static void config_add_note(struct parser *parser, const char *name, const char *finding,
                            const char *reason)
{
    if (config_admit_note(parser)) {
        buffer_print(&parser->config->notes, "%s:%u: %s%s: %s\n", parser->config->path,
                     parser->line, name, finding, reason);
    }
}

/* Sets one of our own keys. The keys that may repeat or have free names come first. */
static bool config_set(struct parser *parser, const char *section, const char *name, char *value)
{
    struct config *config = parser->config;
    if (strcasecmp(section, "Volumes") == 0) {
        if (config->volume_count == CONFIG_VOLUMES_MAX) {
            return error_set(parser->error, "there are more than %d volumes", CONFIG_VOLUMES_MAX);
        }
        config->volume_is_log[config->volume_count] = strncasecmp(name, "Log", 3) == 0;
        config->volumes[config->volume_count++] = config_make_path(config, value);
        return true;
    }
    bool allows = strcasecmp(name, "Allow") == 0;
    if (strcasecmp(section, "db-access") == 0 && (allows || strcasecmp(name, "Deny") == 0)) {
        return origin_add_rule(&config->access, allows, value, parser->error);
    }
    /* A device that begins with | is a command. It is never run, and gets a note below. */
    if (strcasecmp(section, "Devices") == 0 && value[0] != '|') {
        if (config->device_count == DEVICES_MAX) {
            return error_set(parser->error, "there are more than %d devices; remove some",
                             DEVICES_MAX);
        }
        *MEMORY_APPEND(config->devices, config->device_count) =
            (struct config_device){memory_format_text("%s", name), config_make_path(config, value)};
        return true;
    }
    uint64_t node;
    if (strcasecmp(section, "Cluster") == 0 && strncasecmp(name, "Member", 6) == 0 &&
        text_parse_number(name + 6, CONFIG_NODE_MAX, &node) && node > 0) {
        return config_add_member(config, (uint32_t)node, value, parser->error);
    }
    for (size_t i = 0; i < config_key_count; i++) {
        if (strcasecmp(config_keys[i].name, name) == 0) {
            return config_set_known(parser, i, section, value);
        }
    }
    if (strcasecmp(section, "Devices") == 0) {
        config_add_note(parser, name, " has no effect", "the server runs no commands");
        return true;
    }
    error_set(parser->error, "there is no such key in [%s]", section);
    return config_keys_suggest_key(name, parser->error);
}

/* Returns the entry of config_keys that has this name, or NULL. */
static const struct config_key *config_find_key(const char *name)
{
    for (size_t i = 0; i < config_key_count; i++) {
        if (strcasecmp(config_keys[i].name, name) == 0) {
            return &config_keys[i];
        }
    }
    return NULL;
}

static bool config_has_free_names(const char *section)
{
    return strcasecmp(section, "Volumes") == 0 || strcasecmp(section, "Devices") == 0;
}

/* Separates the value of the key `name` from its quotes and its comment. */
static struct config_value config_read_value(const struct parser *parser, const char *section,
                                             const char *name, char *written)
{
    bool has_free_names = config_has_free_names(section);
    const struct config_key *key = has_free_names ? NULL : config_find_key(name);
    if (key &&
        (key->kind == KEY_NUMBER || key->kind == KEY_SERVICE || key->kind == KEY_LOG_FLAGS)) {
        return config_value_parse(written, false);
    }
    /* For any other key, release 0.1.0 made no use of such a value, so it is a comment. */
    if (parser->has_leading_semicolon && (key || has_free_names)) {
        return config_value_parse_semicolon(written);
    }
    return config_value_parse(written, true);
}

/* Handles one Key = value line. `written` is all that follows the equals sign. */
static bool config_take_pair(struct parser *parser, const char *section, const char *name,
                             char *written)
{
    bool has_free_names = config_has_free_names(section);
    struct config_value value = config_read_value(parser, section, name, written);
    struct config_verdict verdict = {0};
    if (!has_free_names) {
        verdict = config_eloquence_judge(section, name, value.text);
    }
    if (verdict.is_refused) {
        return error_set(parser->error, "%s", verdict.reason);
    }
    if (verdict.reason) {
        config_add_note(parser, name, " has no effect", verdict.reason);
        return true;
    }
    if (value.doubt) {
        config_add_note(parser, name, "", value.doubt);
    }
    if (!has_free_names && strcasecmp(name, "FwLog") == 0) {
        free(parser->fwlog);
        parser->fwlog = memory_format_text("%s", value.text);
        parser->fwlog_line = parser->line;
        return true;
    }
    if (value.text[0] == '\0') {
        return error_set(parser->error, "it has no value; give one, in double quotes if it begins "
                                        "with # or a semicolon, or remove the line");
    }
    return config_set(parser, section, name, value.text);
}

/*
 * inih's handler for a Key = value line. It always reports success, so that a failure from inih
 * means bad syntax. Our own error stops the parse in config_read_line.
 */
static int config_on_pair(void *user, const char *section, const char *name, const char *value)
{
    struct parser *parser = user;
    char *section_copy = memory_format_text("%s", section);
    char *value_copy = memory_format_text("%s", value);
    if (!config_take_pair(parser, text_trim(section_copy), name, value_copy)) {
        error_wrap(parser->error, "%s:%u: %.80s", parser->config->path, parser->line, name);
    }
    free(value_copy);
    free(section_copy);
    return 1;
}

/* Returns true if `text` is Key = value, and would set something on a line of its own. */
static bool config_is_setting(const char *section, const char *text)
{
    char name[64] = "";
    char sign = '\0';
    if (sscanf(text, " %63[^= \t] %c", name, &sign) != 2 || sign != '=' ||
        !isalnum((unsigned char)name[0])) {
        return false;
    }
    uint64_t node;
    bool is_member =
        strncasecmp(name, "Member", 6) == 0 && text_parse_number(name + 6, CONFIG_NODE_MAX, &node);
    return is_member || config_has_free_names(section) || config_find_key(name) ||
           strcasecmp(name, "Allow") == 0 || strcasecmp(name, "Deny") == 0 ||
           strcasecmp(name, "Role") == 0;
}

/* Checks a [Section] line. inih would not show us a section that has no keys. */
static bool config_check_section(struct parser *parser, const char *line)
{
    char name[32] = "";
    sscanf(line, "[ %31[^] \t]", name);
    parser->has_cluster = parser->has_cluster || strcasecmp(name, "Cluster") == 0;
    const char *closing = strchr(line, ']');
    if (closing && config_is_setting(name, closing + 1)) {
        return error_set(parser->error,
                         "%s:%u: there is a setting after [%s]; give it a line of its own, or put "
                         "# before it",
                         parser->config->path, parser->line, name);
    }
    if (closing && !config_value_is_comment(closing + 1) && config_admit_note(parser)) {
        buffer_print(&parser->config->notes,
                     "%s:%u: the text after [%s] is ignored; begin a comment with #\n",
                     parser->config->path, parser->line, name);
    }
    if (config_keys_has_section(name)) {
        return true;
    }
    error_set(parser->error, "%s:%u: there is no section [%s]", parser->config->path, parser->line,
              name);
    return config_keys_suggest_section(name, parser->error);
}

/*
 * inih's reader, in the manner of fgets. It removes indentation, which inih would take for the
 * continuation of a value.
 */
static char *config_read_line(char *to, int capacity, void *stream)
{
    struct parser *parser = stream;
    if (error_is_set(parser->error)) {
        return NULL;
    }
    char *line = text_take_line(&parser->rest);
    if (!line) {
        return NULL;
    }
    parser->line++;
    line = text_trim(line);
    if (line[0] == '#' || line[0] == ';') {
        line = "";
    }
    if (strlen(line) + 1 >= (size_t)capacity) {
        error_set(parser->error, "%s:%u: the line is longer than %d bytes", parser->config->path,
                  parser->line, capacity - 2);
        return NULL;
    }
    if (line[0] == '[' && !config_check_section(parser, line)) {
        return NULL;
    }
    /* inih drops the blanks before a value, and takes a colon for an equals sign. */
    const char *sign = strpbrk(line, "=:");
    parser->has_leading_semicolon = sign && sign[1] == ';';
    return memcpy(to, line, strlen(line) + 1);
}

/* Returns one of the members' addresses. Each member has two: for programs, and for peers. */
static const struct address *config_get_address(const struct config *config, uint32_t index)
{
    CHECK(index < 2 * config->member_count);
    const struct config_member *member = &config->members[index / 2];
    return index % 2 == 0 ? &member->clients : &member->peers;
}

/* Checks that [Cluster] is complete and consistent, and takes Service from this node's member. */
static bool config_check_cluster(struct parser *parser)
{
    struct config *config = parser->config;
    const struct config_member *self = config_find_member(config, config->node);
    if (!config->cluster_name) {
        return error_set(parser->error, "%s: [Cluster] needs a Name, the same on every node",
                         config->path);
    }
    for (size_t i = 0; i < config_key_count; i++) {
        if (config_keys[i].offset == offsetof(struct config, node) && parser->key_lines[i] == 0) {
            return error_set(parser->error, "%s: [Cluster] needs Node, the number of this node",
                             config->path);
        }
    }
    if (!self) {
        return error_set(parser->error, "%s: [Cluster] has Node = %u, but no Member%u",
                         config->path, config->node, config->node);
    }
    if (config->service.port != 0 && config->service.port != self->clients.port) {
        return error_set(parser->error,
                         "%s: Service is port %u, but Member%u gives programs port %u",
                         config->path, config->service.port, config->node, self->clients.port);
    }
    for (uint32_t i = 0; i < 2 * config->member_count; i++) {
        const struct address *address = config_get_address(config, i);
        for (uint32_t k = 0; k < i; k++) {
            if (address_equal(address, config_get_address(config, k))) {
                return error_set(parser->error, "%s: [Cluster] has %s twice", config->path,
                                 address_format(address).text);
            }
        }
    }
    config->service = self->clients;
    return true;
}

static bool config_parse(struct config *config, char *text, struct error *error)
{
    struct parser parser = {.config = config, .rest = text, .error = error};
    error->text[0] = '\0';
    ini_max_line = LINE_MAX_BYTES;     /* Debian's inih takes its options at run time */
    ini_allow_inline_comments = false; /* It would look for them inside quotes too. */
    int bad_line = ini_parse_stream(config_read_line, &parser, config_on_pair, &parser);
    if (parser.fwlog && parser.fwlog[0] != '\0') {
        config_eloquence_apply_fwlog(config, parser.fwlog, parser.fwlog_line);
    }
    free(parser.fwlog);
    if (bad_line != 0) {
        return error_set(error, "%s:%d: expected [Section] or Key = value", config->path, bad_line);
    }
    if (error_is_set(error)) {
        return false;
    }
    if (parser.has_cluster && !config_check_cluster(&parser)) {
        return false;
    }
    const struct tls_files *tls = &config->network_policy.tls;
    bool uses_tls =
        tls->authority || tls->certificate || tls->key || config->demands_client_certificate;
    if (uses_tls && (!tls->authority || !tls->certificate)) {
        return error_set(error, "%s: [TLS] needs both Authority and Certificate", config->path);
    }
    config->network_policy.cluster =
        config->cluster_name ? config->cluster_name : NETWORK_POLICY_LONE_SERVER;
    if (!config->pid_file) {
        config->pid_file = config_make_path(config, "eloqdb.pid");
    }
    if (config->service.port == 0) {
        /* An empty address stands for the default host and port. */
        return address_parse("", &config->service, error);
    }
    return true;
}

bool config_load(struct config *config, const char *path, struct error *error)
{
    *config = (struct config){.path = memory_format_text("%s", path)};
    for (size_t i = 0; i < config_key_count; i++) {
        if (config_keys[i].kind == KEY_NUMBER) {
            memcpy((char *)config + config_keys[i].offset, &config_keys[i].default_value,
                   sizeof config_keys[i].default_value);
        }
    }
    struct buffer text = {0};
    bool ok =
        text_read_file(path, &text, error) && config_parse(config, buffer_get_text(&text), error);
    buffer_free(&text);
    return ok;
}

void config_free(struct config *config)
{
    for (uint32_t i = 0; i < config->volume_count; i++) {
        free(config->volumes[i]);
    }
    for (size_t i = 0; i < config->device_count; i++) {
        free(config->devices[i].name);
        free(config->devices[i].path);
    }
    free(config->devices);
    for (size_t i = 0; i < config_key_count; i++) {
        if (config_keys[i].kind != KEY_NUMBER && config_keys[i].kind != KEY_SERVICE) {
            free(*(char **)((char *)config + config_keys[i].offset));
        }
    }
    free(config->access.rules);
    free(config->path);
    buffer_free(&config->notes);
}

char *config_make_log_directory(const struct config *config, const char *root_volume)
{
    if (config->log_directory) {
        return memory_format_text("%s", config->log_directory);
    }
    size_t length = strlen(root_volume);
    if (length > 4 && strcmp(root_volume + length - 4, ".vol") == 0) {
        length -= 4;
    }
    return memory_format_text("%.*s.fwlog", (int)length, root_volume);
}

const struct config_member *config_find_member(const struct config *config, uint32_t node)
{
    for (uint32_t i = 0; i < config->member_count; i++) {
        if (config->members[i].node == node) {
            return &config->members[i];
        }
    }
    return NULL;
}
