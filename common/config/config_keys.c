#include "common/config/config_keys.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/suggestion.h"
#include "common/base/text.h"

enum {
    NAME_MAX_BYTES = 40
};

#define AT(field) offsetof(struct config, field)

/* Section, name, kind and field, and for a number its minimum, maximum and default. */
const struct config_key config_keys[] = {
    {"Server", "Service", KEY_SERVICE, AT(service), 0, 0, 0},
    {"Server", "ServiceHttp", KEY_SERVICE, AT(service_http), 0, 0, 0},
    {"Server", "HttpUser", KEY_TEXT, AT(http_user), 0, 0, 0},
    {"Server", "HttpPswd", KEY_SECRET, AT(http_password), 0, 0, 0},
    {"Server", "HttpFrame", KEY_NUMBER, AT(http_allows_frames), 0, 1, 0},
    {"Server", "EnableIPC", KEY_NUMBER, AT(enables_ipc), 0, 2, 1},
    {"Server", "LogFile", KEY_LOG_FILE, AT(log_file), 0, 0, 0},
    {"Server", "LogFlags", KEY_LOG_FLAGS, AT(log_flags), 0, 0, 0},
    {"Server", "PidFile", KEY_PATH, AT(pid_file), 0, 0, 0},
    {"Server", "UID", KEY_TEXT, AT(system_user), 0, 0, 0},
    {"Server", "GID", KEY_TEXT, AT(system_group), 0, 0, 0},
    {"Server", "AllowPlainText", KEY_NUMBER, AT(network_policy.allows_plain_text), 0, 1, 0},
    {"Server", "AllowRemoteWithoutPassword", KEY_NUMBER, AT(allows_remote_without_password), 0, 1,
     0},
    {"TLS", "Authority", KEY_PATH, AT(network_policy.tls.authority), 0, 0, 0},
    {"TLS", "Certificate", KEY_PATH, AT(network_policy.tls.certificate), 0, 0, 0},
    {"TLS", "Key", KEY_PATH, AT(network_policy.tls.key), 0, 0, 0},
    {"TLS", "RequireClientCertificate", KEY_NUMBER, AT(demands_client_certificate), 0, 1, 0},
    {"Config", "Threads", KEY_NUMBER, AT(sessions_max), 1, 100000, 4000},
    {"Config", "BufferCache", KEY_NUMBER, AT(cache_mb), 1, 4 * 1024 * 1024, 64},
    {"Config", "CheckPtSize", KEY_NUMBER, AT(checkpoint_mb), 0, 65536, 0},
    {"Config", "CheckPtFreq", KEY_NUMBER, AT(checkpoint_seconds), 1, 86400, 60},
    {"Config", "SessionTimeout", KEY_NUMBER, AT(session_timeout_seconds), 1, 86400, 30},
    {"Config", "AllowSecondaryBlockingLock", KEY_NUMBER, AT(second_lock_may_wait), 0, 1, 0},
    {"Config", "LockConflictingItems", KEY_NUMBER, AT(lock_items_may_differ), 0, 1, 0},
    {"ForwardLog", "Directory", KEY_PATH, AT(log_directory), 0, 0, 0},
    {"ForwardLog", "SegmentSize", KEY_NUMBER, AT(segment_mb), 1, 64, 16},
    {"ForwardLog", "RetainSize", KEY_NUMBER, AT(retain_mb), 0, 1 << 30, 1024},
    {"ForwardLog", "RetainHours", KEY_NUMBER, AT(retain_hours), 0, 100000, 0},
    {"ForwardLog", "ArchiveDirectory", KEY_PATH, AT(archive_directory), 0, 0, 0},
    {"Cluster", "Name", KEY_TEXT, AT(cluster_name), 0, 0, 0},
    {"Cluster", "Node", KEY_NUMBER, AT(node), 1, CONFIG_NODE_MAX, 1},
    {"Cluster", "ElectionTimeout", KEY_NUMBER, AT(election_ms), 80, 60000, 400},
    {"Cluster", "Replaces", KEY_TEXT, AT(replaces), 0, 0, 0},
    {"Cluster", "CopyRate", KEY_NUMBER, AT(copy_mb_per_second), 1, 100000, 100},
};

const size_t config_key_count = COUNT_OF(config_keys);
_Static_assert(COUNT_OF(config_keys) <= CONFIG_KEYS_MAX, "the parser has a place for each");

static const char *const sections[] = {"Server",      "Config",     "ForwardLog", "Cluster",
                                       "Volumes",     "Devices",    "TLS",        "db-access",
                                       "http-access", "Replication"};

static bool config_keys_is_among(const char *name, const char *const *names, size_t count)
{
    while (count > 0 && strcasecmp(names[count - 1], name) != 0) {
        count--;
    }
    return count > 0;
}

bool config_keys_has_section(const char *name)
{
    return config_keys_is_among(name, sections, COUNT_OF(sections));
}

/* Adds the nearest of the similar `names` to the error. Returns false. */
static bool config_keys_suggest(const char *given, const char *const *names, size_t count,
                                struct error *error)
{
    struct suggestion suggestion = {.given = given};
    for (size_t i = 0; i < count; i++) {
        suggestion_consider(&suggestion, names[i]);
    }
    return suggestion_explain(&suggestion, error);
}

bool config_keys_suggest_key(const char *name, struct error *error)
{
    const char *names[COUNT_OF(config_keys) + 3] = {"Allow", "Deny", "Member1"};
    for (size_t i = 0; i < config_key_count; i++) {
        names[3 + i] = config_keys[i].name;
    }
    return config_keys_suggest(name, names, COUNT_OF(names), error);
}

bool config_keys_suggest_section(const char *name, struct error *error)
{
    return config_keys_suggest(name, sections, COUNT_OF(sections), error);
}

static void config_keys_format(const struct config *config, const struct config_key *key,
                               struct buffer *value)
{
    const void *field = (const char *)config + key->offset;
    value->size = 0;
    if (key->kind == KEY_NUMBER) {
        buffer_print(value, "%u", *(const uint32_t *)field);
    } else if (key->kind == KEY_SERVICE) {
        const struct address *address = field;
        if (address->port != 0) {
            buffer_print(value, "%s", address_format(address).text);
        }
    } else if (*(char *const *)field) {
        buffer_print(value, "%s", key->kind == KEY_SECRET ? "(hidden)" : *(char *const *)field);
    }
}

/* Formats a rule of [db-access]. IPv4 rules are stored as IPv6 addresses with a 96-bit prefix. */
static void config_keys_format_rule(const struct origin_rule *rule, struct buffer *value)
{
    char host[INET6_ADDRSTRLEN];
    value->size = 0;
    if (rule->bits == 0) {
        buffer_print(value, "all");
    } else if (IN6_IS_ADDR_V4MAPPED(&rule->address) && rule->bits >= 96) {
        inet_ntop(AF_INET, rule->address.s6_addr + 12, host, sizeof host);
        buffer_print(value, "%s/%u", host, rule->bits - 96);
    } else {
        inet_ntop(AF_INET6, rule->address.s6_addr, host, sizeof host);
        buffer_print(value, "%s/%u", host, rule->bits);
    }
}

void config_keys_visit(const struct config *config,
                       void (*visit)(void *context, const char *section, const char *name,
                                     const char *value),
                       void *context)
{
    struct buffer value = {0};
    for (size_t i = 0; i < config_key_count; i++) {
        config_keys_format(config, &config_keys[i], &value);
        visit(context, config_keys[i].section, config_keys[i].name, buffer_get_text(&value));
    }
    for (uint32_t i = 0; i < config->member_count; i++) {
        const struct config_member *member = &config->members[i];
        char name[SUGGESTION_NAME_MAX_BYTES];
        snprintf(name, sizeof name, "Member%u", member->node);
        value.size = 0;
        buffer_print(&value, "%s %s", address_format(&member->clients).text,
                     address_format(&member->peers).text);
        visit(context, "Cluster", name, buffer_get_text(&value));
    }
    for (size_t i = 0; i < config->access.count; i++) {
        const struct origin_rule *rule = &config->access.rules[i];
        config_keys_format_rule(rule, &value);
        visit(context, "db-access", rule->allows ? "Allow" : "Deny", buffer_get_text(&value));
    }
    for (size_t i = 0; i < config->device_count; i++) {
        visit(context, "Devices", config->devices[i].name, config->devices[i].path);
    }
    for (uint32_t i = 0; i < config->volume_count; i++) {
        visit(context, "Volumes", config->volume_is_log[i] ? "Log" : "Data", config->volumes[i]);
    }
    buffer_free(&value);
}
