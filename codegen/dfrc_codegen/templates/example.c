/* From H to W: prints one design as JSON, and exits with 0 if it has a precoder.
 *
 *     example [--channel-error-power P] [--outage CHANCE] [FILE]
 *
 * FILE replaces the built-in channel. It holds numbers separated by white space: the target in dB,
 * the noise power, and then H row by row, each entry as its real part and its imaginary part. With
 * an error in each entry of H, the native solver adds margins: each user misses its target with at
 * most that chance (default 0.05).
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "precoder.h"

#define M DFRC_PRECODER_ANTENNAS
#define K DFRC_PRECODER_USERS
#define ROOM (K > 0 ? K : 1) /* C has no empty arrays */
#define NUMBERS (2 + 2 * K * M)

@{input}
static int read_input(const char *path) {
    FILE *file = fopen(path, "r");
    char word[100], *end;
    int count = 0, ok = 1;
    if (!file) return perror(path), 0;
    for (; ok && fscanf(file, "%99s", word) == 1; count++) {
        const double number = strtod(word, &end);
        ok = count < NUMBERS && *end == 0 && end - word < 99 && isfinite(number);
        if (ok) input[count] = number;
    }
    fclose(file);
    if (ok && count == NUMBERS) return 1;
    fprintf(stderr, "%s must hold %d finite numbers: the target, the noise power and a complex "
            "%d x %d channel\n", path, NUMBERS, K, M);
    return 0;
}

static int read_arguments(char **words, double *error_power, double *outage) {
    for (; *words && !strncmp(*words, "--", 2); words += 2) {
        const int is_outage = !strcmp(*words, "--outage");
        char *end;
        if (!words[1] || (!is_outage && strcmp(*words, "--channel-error-power"))) break;
        *(is_outage ? outage : error_power) = strtod(words[1], &end);
        if (end == words[1] || *end || *outage == 0) break;
    }
    if (!*words || (!words[1] && **words != '-')) return !*words || read_input(*words);
    fprintf(stderr, "usage: example [--channel-error-power P] [--outage CHANCE] [FILE]\n");
    return 0;
}

static void print_list(const double *values, int count, int stride) {
    printf("[");
    for (int i = 0; i < count; i++) {
        if (i) printf(", ");
        if (isfinite(values[i * stride])) printf("%.17g", values[i * stride]);
        else printf("null");
    }
    printf("]");
}

static void print_matrix(const char *name, const double *matrix, int columns) {
    printf(",\n \"%s\": {", name);
    for (int part = 0; part < 2; part++) {
        printf("%s", part ? "],\n  \"imag\": [" : "\"real\": [");
        for (int i = 0; i < M; i++) {
            if (i) printf(", ");
            print_list(matrix + 2 * i * columns + part, columns, 2);
        }
    }
    printf("]}");
}

int main(int argc, char **argv) {
    static const char *const statuses[] = {"optimal", "infeasible", "reduced", "timeout", "failed"};
    static double targets[ROOM], noise[ROOM], errors[ROOM], achieved[ROOM], misses[ROOM];
    static double w_comm[2 * M * ROOM], w_radar[2 * M * M], covariance[2 * M * M];
    double error_power = 0, outage = DFRC_DEFAULT_OUTAGE;
    if (!read_arguments(argv + (argc > 0), &error_power, &outage)) return 2;
    for (int k = 0; k < K; k++) targets[k] = input[0], noise[k] = input[1], errors[k] = error_power;
    const int has_margins = error_power != 0 && DFRC_PRECODER_METHOD != DFRC_RADAR;

    const dfrc_request request = {.method = DFRC_PRECODER_METHOD,
                                  .users = K,
                                  .channel = input + 2,
                                  .sinr_db = targets,
                                  .noise_power = noise,
                                  .channel_error_power = has_margins ? errors : NULL,
                                  .outage = outage,
                                  .predicted_outage = has_margins ? misses : NULL};
    dfrc_design design = {
        .w_comm = w_comm, .w_radar = w_radar, .covariance = covariance, .sinr_db = achieved};
    const dfrc_status status = dfrc_precoder_solve(&request, &design);

    if (status == DFRC_BAD_INPUT) {
        fprintf(stderr, "the noise power must be positive, the target within %g dB of zero, and "
                "the outage from %g to %g; an error power must not be negative, and needs the "
                "native solver\n", DFRC_MAX_SINR_DB, DFRC_MIN_OUTAGE, DFRC_MAX_OUTAGE);
        return 2;
    }
    printf("{\"status\": \"%s\", \"iterations\": %d", statuses[status], design.iterations);
    if (design.has_precoder) {
        printf(", \"radar_loss\": %.17g,\n \"sinr_db\": ", design.radar_loss);
        print_list(achieved, K, 1);
        if (has_margins) printf(",\n \"outage\": "), print_list(misses, K, 1);
        print_matrix("w_comm", w_comm, K);
        print_matrix("w_radar", w_radar, M);
    }
    printf("}\n");
    return !design.has_precoder;
}
