# The context is a folder with the static binary. README.md has the commands.
FROM scratch
COPY counters /counters
USER 65532:65532
ENTRYPOINT ["/counters"]
