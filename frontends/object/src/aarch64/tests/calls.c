/* Linked with .far beyond the reach of `bl`. */
int rand(void);

__attribute__((section(".far"), noipa)) int far(void) { return 1; }

int main(void) {
    int first = far();
    return first + rand();
}
