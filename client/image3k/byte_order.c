#include "client/image3k/byte_order.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/bytes.h"

#define OPTION_NAME "BYTEORDER"
#define OPTION_SEPARATORS " \t,;:\"'"

enum byte_order {
    ORDER_UNREAD,  /* No call has looked at EQ3K_OPTIONS yet. */
    ORDER_UNKNOWN, /* The option has a value that means nothing. */
    ORDER_NATIVE,
    ORDER_COBOL, /* Integers are big-endian, and floats are the machine's, as in GnuCOBOL. */
    ORDER_BIG,   /* Floats are big-endian too. */
};

static atomic_int byte_order_current;

static bool byte_order_names_option(const char *text)
{
    return strncasecmp(text, OPTION_NAME, strlen(OPTION_NAME)) == 0;
}

/* Parses an option that starts with OPTION_NAME. A COBOL field need not end with NUL. */
static enum byte_order byte_order_parse_option(const char *option)
{
    static const struct {
        const char *name;
        enum byte_order order;
    } values[] = {{"NATIVE", ORDER_NATIVE},
                  {"LITTLE", ORDER_NATIVE},
                  {"COBOL", ORDER_COBOL},
                  {"BIG", ORDER_BIG}};
    const char *at = option + strlen(OPTION_NAME);
    while (*at == ' ' || *at == '=' || *at == '"' || *at == '\'') {
        at++;
    }
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        size_t length = strlen(values[i].name);
        if (strncasecmp(at, values[i].name, length) == 0 && strchr(OPTION_SEPARATORS, at[length])) {
            return values[i].order;
        }
    }
    return ORDER_UNKNOWN;
}

/* Other options are passed over, and the last BYTEORDER counts. */
static enum byte_order byte_order_read_environment(void)
{
    enum byte_order order = ORDER_NATIVE;
    for (const char *at = getenv("EQ3K_OPTIONS"); at && *at != '\0';) {
        at += strspn(at, OPTION_SEPARATORS);
        if (byte_order_names_option(at)) {
            order = byte_order_parse_option(at);
        }
        at += strcspn(at, OPTION_SEPARATORS);
    }
    return order;
}

/* It is kept apart, so that byte_order_get is small enough to be inlined. */
__attribute__((cold, noinline)) static void byte_order_init(void)
{
    atomic_compare_exchange_strong(&byte_order_current, &(int){ORDER_UNREAD},
                                   (int)byte_order_read_environment());
}

static enum byte_order byte_order_get(void)
{
    if (atomic_load(&byte_order_current) == ORDER_UNREAD) {
        byte_order_init();
    }
    return (enum byte_order)atomic_load(&byte_order_current);
}

bool byte_order_is_big(void)
{
    return byte_order_get() >= ORDER_COBOL;
}

bool byte_order_is_known(void)
{
    return byte_order_get() != ORDER_UNKNOWN;
}

bool byte_order_is_control_mode(const void *mode)
{
    return mode && (bytes_load_le16(mode) == BYTE_ORDER_CONTROL_MODE ||
                    bytes_load_be16(mode) == BYTE_ORDER_CONTROL_MODE);
}

bool byte_order_control(const void *qualifier, const void *mode)
{
    enum byte_order order = ORDER_NATIVE;
    if (qualifier && byte_order_names_option(qualifier)) {
        order = byte_order_parse_option(qualifier);
    } else if (bytes_load_be16(mode) == BYTE_ORDER_CONTROL_MODE) {
        order = byte_order_get() == ORDER_BIG ? ORDER_BIG : ORDER_COBOL;
    }
    if (order == ORDER_UNKNOWN) {
        return false;
    }
    atomic_store(&byte_order_current, (int)order);
    return true;
}

bool byte_order_affects(char type)
{
    if (type == 'E' || type == 'L' || type == 'S') {
        return byte_order_get() == ORDER_BIG;
    }
    return (type == 'I' || type == 'K') && byte_order_is_big();
}

void byte_order_convert(char type, uint8_t *value, size_t size, size_t element_size)
{
    if (!byte_order_affects(type)) {
        return;
    }
    CHECK(element_size > 0);
    for (; size >= element_size; size -= element_size, value += element_size) {
        for (size_t low = 0, high = element_size - 1; low < high; low++, high--) {
            uint8_t byte = value[low];
            value[low] = value[high];
            value[high] = byte;
        }
    }
}

bool byte_order_starts_with_number(const void *argument)
{
    /* The high byte comes first, and no valid count or number makes that printable. */
    uint8_t first = *(const uint8_t *)argument;
    return first < ' ' || first > '~';
}

const void *byte_order_read_qualifier(const void *qualifier, struct native_qualifier *copy)
{
    const uint8_t *from = qualifier;
    if (!from || !byte_order_is_big()) {
        return qualifier;
    }
    memset(copy->bytes, ';', sizeof copy->bytes);
    if (byte_order_starts_with_number(from)) {
        bytes_store_le16(copy->bytes, bytes_load_be16(from));
        return copy->bytes;
    }
    /* A name starts with a letter. Anything else names nothing, and may have just two bytes. */
    size_t limit = from[0] >= 'A' ? sizeof copy->bytes - 1 : 1;
    for (size_t i = 0; i < limit && !strchr(" ;", from[i]); i++) {
        copy->bytes[i] = from[i];
    }
    return copy->bytes;
}
