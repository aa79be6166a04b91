# Edit consumer.toml and the image's name, and then:
#
#   kubectl create secret generic stream-sfm-kafka \
#       --from-file=password=PASSWORD_FILE --from-file=ca.pem=CA_FILE
#   kubectl create secret generic stream-sfm-serve --from-file=token=TOKEN_FILE
#   kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - workers.yaml
  - servers.yaml
configMapGenerator:
  - name: stream-sfm-config
    files:
      - consumer.toml
images:
  - name: stream-sfm
    newName: stream-sfm
    newTag: 0.1.0
