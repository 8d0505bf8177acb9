# Runs scheduled_run.ipynb on Kubernetes, at 02:00 UTC on the 5th of each month.
# Set the image and the bucket, then:
#     kubectl create secret generic xlift-storage --from-env-file=storage.env
#     kubectl apply -f workflows/scheduled_run.cronjob.yaml
# An evicted pod loses little, since the next one resumes from the bucket. The executed notebook goes
# with the pod; `kubectl logs` has its lines.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: xlift
spec:
  schedule: "0 2 5 * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  # The store is named by the UTC date, so a retry resumes only on that date. The two deadlines
  # end every attempt before midnight: move them with the schedule.
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      activeDeadlineSeconds: 72000
      # A killed pod's hold on the store lasts a minute, so the first retries may be refused.
      backoffLimit: 6
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: xlift
              image: your-image # holds the checkout in /opt/xlift, installed with [notebooks,s3]
              command: [papermill]
              args:
                - /opt/xlift/workflows/scheduled_run.ipynb
                - /tmp/executed.ipynb
                - --no-progress-bar
                - --stdout-file=-
                - --stderr-file=-
                - --parameters_yaml
                - |
                  source: s3://your-bucket/record.zarr
                  output: s3://your-bucket/heatwaves
                  variable: tmax
                  return_period: 100
                  settings: {months: 6-9, seed: 1}
              envFrom:
                - secretRef:
                    name: xlift-storage # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY
              resources:
                requests: {cpu: "2", memory: 4Gi}
                # Dask counts its threads by the limit. Without one, it counts the node's cores.
                # Raise the memory with it.
                limits: {cpu: "2", memory: 4Gi}
