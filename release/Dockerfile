# The image. release/build gives this to Buildah, with the files of one architecture's archive as the context.
FROM scratch
COPY ringward LICENSE THIRD-PARTY-NOTICES /
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
ENTRYPOINT ["/ringward"]
