# Answers on a virtual function from the SR-IOV device plugin. See docs/kubernetes.md.
apiVersion: v1
kind: Pod
metadata:
  name: ping-responder
  annotations:
    # Your NetworkAttachmentDefinition, which sets the function's MAC address and VLAN.
    k8s.v1.cni.cncf.io/networks: sriov-dpdk
spec:
  automountServiceAccountToken: false
  containers:
    - name: responder
      image: localhost/ping-responder:latest
      imagePullPolicy: IfNotPresent
      args: ["--ip", "192.168.131.153/24", "--json"]
      resources:
        # Limits alone, with whole CPUs, make the pod Guaranteed, so it can have a CPU to itself.
        limits:
          cpu: "1"
          memory: 256Mi
          hugepages-2Mi: 128Mi
          # Your device plugin's resource.
          intel.com/sriov_dpdk: "1"
      securityContext:
        # /dev/vfio is root's, and Kubernetes gives capabilities to no other user.
        runAsUser: 0
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        seccompProfile:
          type: RuntimeDefault
        capabilities:
          drop: ["ALL"]
          # IPC_LOCK: VFIO pins the memory that the NIC reaches.
          # SYS_NICE: without it, some runtimes refuse DPDK's NUMA calls.
          # A Mellanox NIC also needs NET_RAW and NET_ADMIN.
          add: ["IPC_LOCK", "SYS_NICE"]
